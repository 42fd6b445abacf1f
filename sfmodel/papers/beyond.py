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
from sfmodel.evaluation.runner import evaluate
from sfmodel.evaluation.runs import Variant
from sfmodel.evaluation.singers import cross_validate, song_features
from sfmodel.melody.contour import Melody
from sfmodel.transcription.key import find_key

_OPTIONS: dict[str, dict[str, Any]] = {
    "all-pole": {"poles": 10},
    "ARMA": {"poles": 10, "zeros": 4},
    "adapted": {"adapt": True},
    "key as prior": {"key_prior": 1.0},
}
_SUNG = ("adc2004-vocal", "mir-1k-unheard")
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
_SECONDS = 20  # of each song in `bands_run`


def same_key(estimate: Melody, recording: Recording) -> float:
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
            found = evaluate(name, [base, *runs, *others], measures={"same key": same_key})
            tables.append(found.assign(dataset=name, base=base))
    return pd.concat(tables, ignore_index=True).drop(columns=["RCA", "VR", "VFA", "found"], errors="ignore")


def gain_table(scores: pd.DataFrame, *changes: str) -> pd.DataFrame:
    """For some changes: the method's score without and with each, and the gain on a clip with its 95% interval.

    The score is raw pitch accuracy, or on the charts their `hit`.
    """
    rows = {}
    for (base, dataset), table in scores.groupby(["base", "dataset"], sort=False):
        measure = "hit" if dataset == "songs-charts" else "RPA"
        means = table.groupby("method")[measure].mean()
        for change in (name for name in changes if name in means and name != base):
            gain = clip_gain(table, measure, change, str(base))
            rows[change, base, dataset] = means[base], means[change], str(gain), gain.verdict
    found = pd.DataFrame(rows, ["without", "with", "gain", "verdict"]).T.infer_objects()
    return found.rename_axis(["change", "of", "on"]).loc[list(changes)]


def over_bands(voices: list[SungSong], bands: list[Callable[[], Audio]], shift: int) -> list[SungSong]:
    """Each singer's voice over one band in all their songs: their own or, with `shift`, another singer's."""
    singers = list(dict.fromkeys(song.singer for song in voices))
    return [
        replace(song, load=partial(_remix, song, bands[(singers.index(song.singer) + shift) % len(bands)]))
        for song in voices
    ]


def _remix(song: SungSong, band: Callable[[], Audio]) -> Audio:
    voice, backing = song.load(), band().samples[0]
    assert isinstance(voice, Audio)
    sung = voice.samples[0, : _SECONDS * voice.rate]
    played = np.resize(np.roll(backing, -song.fold * len(backing) // FOLDS), len(sung))
    return Audio(sung + played * sung.std() / played.std(), voice.rate)


def _band_of(mix: SungSong, voice: SungSong) -> Audio:
    whole, sung = mix.load(), voice.load()
    assert isinstance(whole, Audio) and isinstance(sung, Audio)
    return Audio(whole.samples - sung.samples, whole.rate)


def with_and_without_band(
    songs: list[SungSong], swapped: list[SungSong] | None = None, **changes: Any
) -> pd.DataFrame:
    """Cross-validation from the voice alone and with the band. The `swapped` songs are only tested on."""
    features = song_features(songs)
    exams = {"own band": features} | ({"another's band": song_features(swapped)} if swapped else {})
    return pd.concat(
        cross_validate(
            songs, ["v-sep-uncrt"], features=features, tested=tested, accompaniment_weight=band, **changes
        ).assign(method=method, run=run)
        for run, tested in exams.items()
        for method, band in (("voice", 0.0), ("voice and band", 1.0))
    )


def bands_run() -> pd.DataFrame:
    """MIR-1K as recorded, where no singer keeps a band; and remixed, so that each has the band of their first song."""
    mixes, voices = singer_songs("mir-1k"), singer_songs("mir-1k-voice")
    bands: list[Callable[[], Audio]] = [
        partial(_band_of, *pair) for pair in zip(mixes, voices, strict=True) if pair[0].fold == 1
    ]
    remixed = with_and_without_band(over_bands(voices, bands, 0), over_bands(voices, bands, 1))
    return pd.concat([with_and_without_band(mixes).assign(run="as recorded"), remixed], ignore_index=True)


def band_table(segments: pd.DataFrame) -> pd.DataFrame:
    """The percentage of segments that are right without and with the band, and the gain with its 95% interval."""
    rows = {}
    for run, table in segments.groupby("run", sort=False):
        alone, both = (table[table.method == method] for method in ("voice", "voice and band"))
        gain = segment_gain(both, alone)
        rows[run] = segment_gain(alone).mean, segment_gain(both).mean, str(gain), gain.verdict
    return pd.DataFrame(rows, ["voice", "voice and band", "gain", "verdict"]).T.infer_objects()
