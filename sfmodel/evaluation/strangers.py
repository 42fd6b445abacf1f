"""Open-set singer identification: how often known singers are named, and how often strangers are refused."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sfmodel.datasets.singers import FOLDS, SungSong
from sfmodel.evaluation.singers import song_features
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.singer.features import Features
from sfmodel.singer.identification import SEGMENT
from sfmodel.singer.identifier import SingerIdentifier

_DRAWS = 200  # of the singers who are known
_SEGMENT_KEY = ["half", "singer", "song", "start"]


class EqualError(NamedTuple):
    """The `threshold` at which two kinds of error are equally common, and their `rate` in percent."""

    rate: float
    threshold: float


def ratio_table(
    songs: list[SungSong], *, features: list[Features] | None = None, **changes: Any
) -> pd.DataFrame:
    """Score every segment with every singer's model, trained on the half of the songs that does not hold it.

    Each singer's model depends on no other singer. So this one table serves any choice of who is known.

    Parameters
    ----------
    songs : list of SungSong
        From `singer_songs`. One half is the first two folds, and the other the rest.
    features : list of Features, optional
        From `song_features`, if they are at hand.
    **changes
        Settings of `SingerIdentifier`, or its `background`.

    Returns
    -------
    DataFrame
        A row for each segment and `model`, with the log-likelihood `ratio` in nats a frame. Where the model is the
        true singer's, `short ratio` is that of a model that was trained on 10 s from the middle of one song.

    Examples
    --------
    >>> songs = [SungSong("alto", f"take {n}", n, lambda: "song.mp3") for n in (1, 3)]
    >>> ratio_table(songs).model.tolist()
    ['alto', 'alto']
    """
    halves = [1 if song.fold <= FOLDS // 2 else 2 for song in songs]
    for singer in sorted({song.singer for song in songs}):
        if len({half for song, half in zip(songs, halves, strict=True) if song.singer == singer}) < 2:
            raise InputError(
                f"{singer!r} has no song in one half of the folds: give each singer three or more."
            )
    rows = list(zip(songs, features or song_features(songs, **changes), halves, strict=True))
    tables = []
    for tested_half in (1, 2):
        training = [(found, song.singer) for song, found, half in rows if half != tested_half]
        identifier = SingerIdentifier(**changes).fit(*zip(*training, strict=True))
        for singer in identifier.singers:
            first_song = next(found for found, name in training if name == singer)
            short = SingerIdentifier(**changes).fit([_middle(first_song)], [singer])
            for song, found, half in rows:
                if half == tested_half and song.singer == singer:
                    tables.append(_ratios(identifier, short, song, found).assign(half=half))
    return pd.concat(tables, ignore_index=True)[[*_SEGMENT_KEY, "model", "ratio", "short ratio"]]


def _middle(features: Features) -> Features:
    """The same features, of which only the middle 10 s count."""
    kept = np.abs(features.times - features.times[-1] / 2) < SEGMENT / 2
    return replace(features, sung=features.sung & kept, mix_sounds=features.mix_sounds & kept)


def _ratios(
    identifier: SingerIdentifier, short: SingerIdentifier, song: SungSong, features: Features
) -> pd.DataFrame:
    """The rows of `ratio_table` for one song."""
    ratios = identifier.identify(features).segment_ratios()
    segments = ratios.shape[1]
    table = pd.DataFrame(
        {
            "singer": song.singer,
            "song": song.name,
            "start": np.tile(np.arange(segments) * SEGMENT, len(ratios)),
            "model": np.repeat(identifier.singers, segments),
            "ratio": ratios.ravel(),
        }
    )
    table.loc[table.model == song.singer, "short ratio"] = short.identify(features).segment_ratios()[0]
    return table


def _by_segment(ratios: pd.DataFrame) -> pd.DataFrame:
    """A row for each segment, and a column for each model."""
    return ratios.pivot(index=_SEGMENT_KEY, columns="model", values="ratio")


def short_example_answers(ratios: pd.DataFrame) -> pd.DataFrame:
    """The `answer` for each segment, if its singer gave 10 s and the others half of their songs.

    Parameters
    ----------
    ratios : DataFrame
        From `ratio_table`.

    Returns
    -------
    DataFrame
        A row for each segment, with its `singer` and the `answer`.
    """
    shortened = _by_segment(ratios.assign(ratio=ratios["short ratio"].fillna(ratios.ratio)))
    return shortened.idxmax(axis=1).rename("answer").reset_index()


def open_set_trials(ratios: pd.DataFrame, known: int = 5) -> pd.DataFrame:
    """Draw at random which singers are known, many times, and find the best of their models for each segment.

    Parameters
    ----------
    ratios : DataFrame
        From `ratio_table`.
    known : int
        The number of known singers. The others are strangers.

    Returns
    -------
    DataFrame
        A row for each draw and segment: its `singer`, whether they are a `stranger`, and the best known model's
        name (`answer`) and `ratio`.

    Examples
    --------
    >>> ratios = pd.DataFrame({"half": 1, "singer": "A", "song": "a", "start": 0, "model": ["A", "B"], "ratio": [2, 0]})
    >>> open_set_trials(ratios, known=1).groupby("stranger").ratio.mean().tolist()
    [2.0, 0.0]
    """
    wide = _by_segment(ratios)
    check_number("known", known, 1, wide.shape[1] - 1, whole=True)
    models, scores = wide.columns.to_numpy(), wide.to_numpy()
    singers = wide.index.get_level_values("singer").to_numpy()
    rng = np.random.default_rng(0)
    draws = np.array([rng.permutation(len(models))[:known] for _ in range(_DRAWS)])
    drawn_scores = scores.T[draws]  # (draws, known, segments)
    best = np.take_along_axis(draws, drawn_scores.argmax(axis=1), axis=1)
    is_known = (models[:, None] == singers)[draws].any(axis=1)
    return pd.DataFrame(
        {
            "singer": np.tile(singers, _DRAWS),
            "stranger": ~is_known.ravel(),
            "answer": models[best].ravel(),
            "ratio": drawn_scores.max(axis=1).ravel(),
        }
    )


def open_set_rates(trials: pd.DataFrame, thresholds: Iterable[float]) -> pd.DataFrame:
    """The two rates of success at each threshold.

    Parameters
    ----------
    trials : DataFrame
        From `open_set_trials`.
    thresholds : list of float
        In nats a frame.

    Returns
    -------
    DataFrame
        For each threshold, the percentage of known singers' segments that are `named` rightly, and of strangers'
        segments that are `refused`.

    Examples
    --------
    >>> trials = pd.DataFrame({"singer": ["A", "B"], "stranger": [False, True], "answer": "A", "ratio": [2, 1]})
    >>> open_set_rates(trials, [0, 1.5]).refused.tolist()
    [0.0, 100.0]
    """
    index = pd.Index(list(thresholds), name="threshold")
    known, strangers = trials[~trials.stranger], trials[trials.stranger]
    right = np.sort(known.ratio[known.answer == known.singer])
    named = (len(right) - np.searchsorted(right, index)) / len(known)
    refused = np.searchsorted(np.sort(strangers.ratio), index) / len(strangers)
    return 100 * pd.DataFrame({"named": named, "refused": refused}, index)


def equal_error(trials: pd.DataFrame) -> EqualError:
    """The open-set equal error rate, at which known singers are missed as often as strangers are accepted.

    A known singer's segment is missed if it is refused, and also if it is given another known singer's name.

    Parameters
    ----------
    trials : DataFrame
        From `open_set_trials`.

    Returns
    -------
    EqualError
        The `rate` in percent, and its `threshold`.

    Examples
    --------
    >>> trials = pd.DataFrame({"singer": ["A", "B"], "stranger": [False, True], "answer": "A", "ratio": [2, 1]})
    >>> equal_error(trials)
    EqualError(rate=0.0, threshold=2.0)
    """
    rates = open_set_rates(trials, np.unique(trials.ratio))
    threshold = (rates.named - rates.refused).abs().idxmin()
    return EqualError(float(100 - rates.loc[threshold].mean()), float(threshold))


def held_out_rates(ratios: pd.DataFrame, known: int = 5) -> pd.DataFrame:
    """`open_set_rates` for each singer, at the equal-error `threshold` of the other singers, and their `segments`."""
    trials = open_set_trials(ratios, known)
    rows = {}
    for singer, own in trials.groupby("singer"):
        others = ratios[(ratios.singer != singer) & (ratios.model != singer)]
        threshold = equal_error(open_set_trials(others, known)).threshold
        rates = open_set_rates(own, [threshold]).reset_index().iloc[0]
        rows[singer] = {**rates, "segments": len(own) // _DRAWS}
    return pd.DataFrame(rows).T.rename_axis("singer")
