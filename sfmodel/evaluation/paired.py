"""Paired tests of whether one method beats another on the same recordings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sfmodel.runtime.errors import InputError

_DRAWS = 20_000


class Gain(NamedTuple):
    """A mean difference, its 95% interval, and the two-sided p-value.

    Attributes
    ----------
    mean, low, high : float
        The difference and the ends of its interval, in the unit of the measure.
    p : float
        The probability of so large a difference if the methods were equally good.

    Examples
    --------
    >>> str(Gain(2.0, -1.0, 5.0, 0.2))
    '+2.0 (-1.0 to +5.0)'
    """

    mean: float
    low: float
    high: float
    p: float

    def __str__(self) -> str:
        return f"{self.mean:+.1f} ({self.low:+.1f} to {self.high:+.1f})"

    @property
    def verdict(self) -> str:
        """`"a real gain"`, `"a real loss"`, or `"not shown to differ"` unless the interval and the test agree."""
        if self.p >= 0.05 or self.low <= 0 <= self.high:
            return "not shown to differ"
        return "a real gain" if self.mean > 0 else "a real loss"


def clip_gain(scores: pd.DataFrame, measure: str, method: str, over: str) -> Gain:
    """One method's gain over another, clip by clip, by Student's paired t-test.

    Parameters
    ----------
    scores : DataFrame
        From `evaluate`. Seeds are averaged first.
    measure : str
        The column to compare, such as `"OA"`.
    method, over : str
        Two labels of the column `method`. The gain is the first one's score less the second one's.

    Returns
    -------
    Gain
        In the unit of the measure.

    Examples
    --------
    >>> scores = pd.DataFrame({"clip": list("abcabc"), "method": list("xxxyyy"), "OA": [1, 2, 3, 2, 4, 6]})
    >>> str(clip_gain(scores, "OA", "y", "x"))
    '+2.0 (-0.5 to +4.5)'
    """
    from scipy.stats import ttest_1samp

    clips = scores.pivot_table(measure, "clip", "method")
    change = (clips[method] - clips[over]).dropna()
    if len(change) < 2:
        return Gain(float(change.mean()), np.nan, np.nan, 1.0)
    if np.ptp(change) == 0:
        same = float(change.iloc[0])
        return Gain(same, same, same, float(same == 0))
    test = ttest_1samp(change, 0)
    low, high = test.confidence_interval()
    return Gain(float(change.mean()), float(low), float(high), float(test.pvalue))


def segment_gain(segments: pd.DataFrame, over: pd.DataFrame | None = None) -> Gain:
    """The percentage of segments with the right singer, less that of `over` on the same segments.

    Segments of one song are correlated. So the interval is a bootstrap over whole songs, and the permutation test
    swaps the two methods within whole songs.

    Parameters
    ----------
    segments, over : DataFrame
        One method's rows from `cross_validate`.

    Returns
    -------
    Gain
        In percent, or in percentage points if `over` is given.

    Examples
    --------
    >>> segment_gain(pd.DataFrame({"song": ["a", "b"], "start": 0, "singer": "x", "answer": ["x", "y"]})).mean
    50.0
    """

    def right(table: pd.DataFrame) -> pd.Series:
        is_right = table.answer == table.singer
        return 100.0 * is_right.set_axis(pd.MultiIndex.from_frame(table[["song", "start"]]))

    tables = [right(table) for table in (segments, over) if table is not None]
    if not all(one.index.is_unique and set(one.index) == set(tables[0].index) for one in tables):
        raise InputError(
            "These are not the same segments, once each: give the rows of one method in each table."
        )
    differences = tables[0] if over is None else tables[0] - tables[1]
    sums = differences.groupby("song").sum().to_numpy()
    counts = differences.groupby("song").size().to_numpy()
    rng = np.random.default_rng(0)
    drawn = rng.integers(len(sums), size=(_DRAWS, len(sums)))
    low, high = np.quantile(sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1), [0.025, 0.975])
    swapped = np.abs(rng.choice([-1, 1], drawn.shape) @ sums)
    p = (1 + np.sum(swapped >= abs(sums.sum()) - 1e-9)) / (1 + _DRAWS)
    return Gain(float(sums.sum() / counts.sum()), float(low), float(high), float(p))
