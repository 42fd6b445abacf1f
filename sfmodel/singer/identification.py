"""The result of singer identification for one recording: for each segment, for the whole song, and over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sfmodel.melody.viterbi import viterbi
from sfmodel.runtime.errors import check_choice

SEGMENT = 10.0
"""The duration of a segment in seconds."""
SUNG = 0.15
"""The share of a segment's frames that must be voiced for it to count as sung."""
SWITCH = 40.0
"""The penalty in nats for a change of singer in the timeline."""
PAUSE = 2.0
"""A rest of more than this many seconds ends a singer's turn."""


@dataclass(frozen=True, eq=False)
class Identification:
    """How well each singer's model explains each of the N frames of a recording.

    Attributes
    ----------
    singers : tuple of str
        The names of the known singers.
    times : array, (N,)
        The centre of each frame in seconds.
    log_likelihoods : array, (singers, N)
        The log of each frame's factor in eq. (16), in nats. It is 0 in frames that are not counted.
    counted : array of bool, (N,)
        The frames that the method scores. Silent frames are left out, and so are unvoiced ones except by `"mix"`.
    sung : array of bool, (N,)
        The frames in which the melody is voiced.

    Examples
    --------
    >>> times = np.arange(200) / 10
    >>> scores = np.array([times < 10, times >= 10], float)
    >>> everywhere = np.ones(200, bool)
    >>> Identification(("A", "B"), times, scores, everywhere, everywhere).segments.singer.tolist()
    ['A', 'B']
    """

    singers: tuple[str, ...]
    times: np.ndarray
    log_likelihoods: np.ndarray
    counted: np.ndarray
    sung: np.ndarray

    @property
    def scores(self) -> dict[str, float]:
        """Each singer's mean log-likelihood of a frame in nats, the best first. Only the differences matter."""
        means = self.log_likelihoods.sum(axis=1) / max(self.counted.sum(), 1)
        return {self.singers[i]: float(means[i]) for i in np.argsort(-means, kind="stable")}

    @property
    def segments(self) -> pd.DataFrame:
        """A table with a row for each 10 s segment. A remainder of under 5 s joins the last segment.

        Its columns are `start` and `stop` in seconds, whether the segment is `sung`, and the most likely `singer`,
        which is `None` if no frame is counted.
        """
        count = max(1, round(self.times[-1] / SEGMENT))
        segment = np.minimum(self.times // SEGMENT, count - 1).astype(int)  # of each frame
        best = np.argmax([np.bincount(segment, row) for row in self.log_likelihoods], axis=0)
        is_scored = np.bincount(segment, self.counted) > 0
        is_voiced = np.bincount(segment, self.sung) >= SUNG * np.bincount(segment)
        names = [self.singers[i] if scored else None for i, scored in zip(best, is_scored, strict=True)]
        starts = np.arange(count) * SEGMENT
        return pd.DataFrame(
            {
                "start": starts,
                "stop": [*starts[1:], self.times[-1]],
                "sung": is_scored & is_voiced,
                "singer": pd.Series(names, dtype=object),
            }
        )

    def vote(self, segments: str = "sung") -> str | None:
        """Name the song's singer by a majority vote of its segments, as in section 4 of 2012.

        Parameters
        ----------
        segments : "sung" or "all"
            The segments that vote.

        Returns
        -------
        str or None
            The singer, or `None` if no segment is sung. A tie goes to the singer with the higher score.
        """
        check_choice("segments", segments, ("sung", "all"))
        table = self.segments
        if not table.sung.any():
            return None
        votes = list(table.singer[table.sung] if segments == "sung" else table.singer)
        best_first = list(self.scores)
        return max(best_first, key=votes.count)

    def timeline(self) -> pd.DataFrame:
        """Find who sings when, by Viterbi decoding over the singers. It assumes that one sings at a time.

        Returns
        -------
        DataFrame
            A row for each turn of more than 0.3 s, with its `start` and `stop` in seconds, and its `singer`.
        """
        frames = np.flatnonzero(self.sung & self.counted)
        turns = []
        if len(frames) and self.vote() is not None:
            times = self.times[frames]
            scores = self.log_likelihoods[:, frames]
            relative = np.maximum(
                scores - scores.max(axis=0), -2
            )  # this limits the influence of any one frame
            best = viterbi(relative, 1, SWITCH, rounded=False, leap=1)
            cuts = np.flatnonzero((np.diff(best) != 0) | (np.diff(times) > PAUSE)) + 1
            for span, singers in zip(np.split(times, cuts), np.split(best, cuts), strict=True):
                if span[-1] - span[0] > 0.3:
                    turns.append((span[0], span[-1], self.singers[singers[0]]))
        return pd.DataFrame(turns, columns=["start", "stop", "singer"])
