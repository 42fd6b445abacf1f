"""What the papers left for later, each beside the method that it changes. See the notebook "Beyond the papers"."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Recording
from sfmodel.datasets.singers import FOLDS, SungSong, singer_songs
from sfmodel.evaluation.paired import clip_gain, segment_gain
from sfmodel.evaluation.runner import Variant, evaluate
from sfmodel.evaluation.singers import cross_validate, song_features
from sfmodel.melody.contour import Melody
from sfmodel.transcription.key import find_key

_OPTIONS: dict[str, dict[str, Any]] = {
    "all-pole": {"poles": 10},
    "ARMA": {"poles": 10, "zeros": 4},
    "adapted": {"adapt": True},
    "key as prior": {"key_prior": 1.0},
}
_SUNG = ("adc2004-vocal", "mir-1k-held-out")
COMPARISONS: dict[str, tuple[tuple[str, ...], dict[str, dict[str, Any]]]] = {
    "enhanced": (_SUNG, _OPTIONS),
    "trained": ((*_SUNG, "songs-charts"), _OPTIONS),
    "sgsmm": (
        ("adc2004", "mir-40"),
        {"HMM, then Viterbi": {"hmm": 40.0}, "HMM alone": {"hmm": 40.0, "beta": 0.0}},
    ),
    "lead": (
        ("adc2004-instrumental",),
        {f"{name} source": {"instrument": name} for name in ("voice", "clarinet", "flute")},
    ),
}
"""For each method, the data sets and the changes. `"lead"` also runs beside the default and `"sgsmm"`."""
_SECONDS = 20  # of each song in `accompaniment_run`
_VOICE = "voice"
_BOTH = "voice and accompaniment"


def _same_key(estimate: Melody, recording: Recording) -> float:
    """100 if our notes give the key that the annotated notes give, else 0."""
    if recording.melody is not None:
        return 100.0 * (estimate.notes().key == recording.melody.notes().key)
    assert recording.spans is not None
    starts, stops, midi = recording.spans.T
    return 100.0 * (estimate.notes().key == find_key(np.rint(midi), stops - starts))


def melody_run() -> pd.DataFrame:
    """All of `COMPARISONS`. The column `base` names the method that was changed."""
    tables = []
    for base, (datasets, options) in COMPARISONS.items():
        others = ["trained", "sgsmm"] if base == "lead" else []
        runs = [Variant.of(name, base, **changes) for name, changes in options.items()]
        for name in datasets:
            found = evaluate(name, [base, *runs, *others], measures={"same key": _same_key})
            tables.append(found.assign(dataset=name, base=base))
    return pd.concat(tables, ignore_index=True).drop(columns=["RCA", "VR", "VFA", "found"], errors="ignore")


def gain_table(scores: pd.DataFrame, *changes: str) -> pd.DataFrame:
    """What some changes gain over the method that they change.

    Parameters
    ----------
    scores : DataFrame
        From `stored("beyond")`.
    *changes : str
        Labels of its column `method`, such as `"all-pole"`.

    Returns
    -------
    DataFrame
        For each change, method and data set: the score without and with the change in percent, the mean gain on a
        clip with its 95% interval, and the verdict. The score is raw pitch accuracy, or `hit` on the charts.
    """
    rows = {}
    for (base, dataset), table in scores.groupby(["base", "dataset"], sort=False):
        measure = "hit" if dataset == "songs-charts" else "RPA"
        means = table.groupby("method")[measure].mean()
        for change in changes:
            if change in means and change != base:
                gain = clip_gain(table, measure, change, str(base))
                rows[change, base, dataset] = means[base], means[change], str(gain), gain.verdict
    found = pd.DataFrame(rows, ["without", "with", "gain", "verdict"]).T.infer_objects()
    return found.rename_axis(["change", "of", "on"]).loc[list(changes)]


def _over_accompaniments(
    voices: list[SungSong], accompaniments: list[Callable[[], Audio]], shift: int
) -> list[SungSong]:
    """Each singer's voice over one accompaniment in all their songs: their own or, with `shift`, another's."""
    singers = list(dict.fromkeys(song.singer for song in voices))
    songs = []
    for song in voices:
        index = (singers.index(song.singer) + shift) % len(accompaniments)
        songs.append(replace(song, load=partial(_remix, song, accompaniments[index])))
    return songs


def _remix(song: SungSong, load_accompaniment: Callable[[], Audio]) -> Audio:
    """The voice over an accompaniment of equal energy, which starts at another place in each fold."""
    voice = song.load()
    assert isinstance(voice, Audio)
    accompaniment = load_accompaniment().samples[0]
    sung = voice.samples[0, : _SECONDS * voice.rate]
    played = np.resize(np.roll(accompaniment, -song.fold * len(accompaniment) // FOLDS), len(sung))
    return Audio(sung + played * sung.std() / played.std(), voice.rate)


def _accompaniment_of(mix: SungSong, voice: SungSong) -> Audio:
    whole, sung = mix.load(), voice.load()
    assert isinstance(whole, Audio) and isinstance(sung, Audio)
    return Audio(whole.samples - sung.samples, whole.rate)


def _with_and_without_accompaniment(
    songs: list[SungSong], swapped: list[SungSong] | None = None, **changes: Any
) -> pd.DataFrame:
    """Cross-validation from the voice alone, and with the accompaniment. The `swapped` songs are only tested on."""
    features = song_features(songs)
    test_sets = {"own accompaniment": features}
    if swapped:
        test_sets["another's accompaniment"] = song_features(swapped)
    tables = []
    for run, tested in test_sets.items():
        for method, weight in ((_VOICE, 0.0), (_BOTH, 1.0)):
            segments = cross_validate(
                songs,
                ["v-sep-uncrt"],
                features=features,
                tested=tested,
                accompaniment_weight=weight,
                adapt=False,  # both GMMs are trained as in the paper
                **changes,
            )
            tables.append(segments.assign(method=method, run=run))
    return pd.concat(tables)


def accompaniment_run() -> pd.DataFrame:
    """Singer identification on MIR-1K, with and without a model of the accompaniment.

    As recorded, each song has another accompaniment. In the remixes, each singer keeps that of their first song.
    """
    mixes = singer_songs("mir-1k")
    voices = singer_songs("mir-1k-voice")
    accompaniments: list[Callable[[], Audio]] = [
        partial(_accompaniment_of, mix, voice)
        for mix, voice in zip(mixes, voices, strict=True)
        if mix.fold == 1
    ]
    own = _over_accompaniments(voices, accompaniments, 0)
    swapped = _over_accompaniments(voices, accompaniments, 1)
    remixed = _with_and_without_accompaniment(own, swapped)
    as_recorded = _with_and_without_accompaniment(mixes).assign(run="as recorded")
    return pd.concat([as_recorded, remixed], ignore_index=True)


def accompaniment_table(segments: pd.DataFrame) -> pd.DataFrame:
    """What a model of the accompaniment adds to singer identification (2012, section 5).

    Parameters
    ----------
    segments : DataFrame
        From `stored("accompaniment")`.

    Returns
    -------
    DataFrame
        For each run: the percentage of segments that are right without and with that model, the gain with its
        95% interval, and the verdict.
    """
    both_label = segments.method[segments.method != _VOICE].iloc[0]  # an earlier release had another label
    rows = {}
    for run, table in segments.groupby("run", sort=False):
        alone = table[table.method == _VOICE]
        both = table[table.method == both_label]
        gain = segment_gain(both, alone)
        rows[run] = segment_gain(alone).mean, segment_gain(both).mean, str(gain), gain.verdict
    return pd.DataFrame(rows, [_VOICE, both_label, "gain", "verdict"]).T.infer_objects()
