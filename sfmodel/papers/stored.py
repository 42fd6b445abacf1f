"""Stored runs on real recordings, so that a reader without them still sees real results.

`python -m sfmodel.papers.stored [NAME...]` makes them again, into the `results` folder beside this file.
"""

import gzip
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.datasets.catalogue import MissingData, data_folder, locate
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.singers import singer_songs
from sfmodel.datasets.songs import SONG_SETS
from sfmodel.evaluation import baselines
from sfmodel.evaluation.metrics import note_scores
from sfmodel.evaluation.runner import Variant, evaluate
from sfmodel.evaluation.singers import cross_validate
from sfmodel.evaluation.strangers import ratio_table
from sfmodel.formats.score_table import csv_text, read_csv
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.settings import METHODS
from sfmodel.papers import atlas, beyond, songs, variants, voices
from sfmodel.papers.reference_run import reference_run
from sfmodel.runtime.errors import check_choice
from sfmodel.runtime.files import whole_file, write_text

FOLDER = Path(__file__).with_name("results")
BOTH = ["enhanced", "trained"]


def _on(datasets: Iterable[str], *arguments: Any, **options: Any) -> pd.DataFrame:
    return _stacked("dataset", {name: evaluate(_clips(name), *arguments, **options) for name in datasets})


def _stacked(column: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


def _clips(name: str) -> list[Clip]:
    if name != "tamy":
        return load_dataset(name)
    if not (data_folder() / name).is_dir():
        raise MissingData("The stems of tamy are not in the data folder: see data/README.md.")
    return load_dataset(data_folder() / name)


def _accompaniment_alone(clip: Clip) -> Recording:
    recording = clip.load()
    assert recording.melody and recording.accompaniment
    times = recording.melody.times
    return Recording(recording.accompaniment, Melody(times, 0 * times, 0 * times))


def _levels() -> pd.DataFrame:
    tables = {f"at {db:+d} dB": evaluate("mir-40", BOTH, voice_db=db) for db in (-5, 0, 5)}
    alone = [Clip(clip.name, partial(_accompaniment_alone, clip)) for clip in load_dataset("mir-1k")]
    return _stacked("voice", tables | {"none": evaluate(alone, BOTH)})


def _notes() -> pd.DataFrame:
    rows = []
    for clip in load_dataset("vocadito"):
        notes = extract_melody(clip.load().mix).notes()
        for path in sorted(locate("vocadito").rglob(f"{clip.name}_notes*.csv")):
            scores = note_scores(notes, np.loadtxt(path, delimiter=",", ndmin=2))
            rows.append({"clip": clip.name, "transcription": path.stem[-2:], **scores})
    return pd.DataFrame(rows)


def _singers() -> pd.DataFrame:
    sung = singer_songs("mir-1k")
    tables = {
        "paper": cross_validate(sung, preset="paper"),
        "paper, enhanced melody": cross_validate(sung, preset="paper", tracker="enhanced"),
        "default": cross_validate(sung),
        "not adapted": cross_validate(sung, ["v-sep-uncrt"], adapt=False),
        "guided": cross_validate(sung, separator="guided"),
        "voiced only": cross_validate(sung, ["v-sep", "v-sep-uncrt"], unvoiced=False, separator="guided"),
        "clean voice": cross_validate(singer_songs("mir-1k-voice"), ["mix"], separator="guided"),
    }
    return _stacked("run", tables)


def _peers() -> pd.DataFrame:
    """Melodia on seven data sets, and pYIN on the three that the papers' methods are scored on."""
    melodia = Variant.of("Melodia", baselines.melodia)
    pyin = Variant.of("pYIN", baselines.pyin)
    tables = [_on(["adc2004-vocal", "mir-40", "vocadito"], [melodia, pyin]), _on(SONG_SETS, [melodia])]
    return pd.concat(tables, ignore_index=True)


def _recordings() -> pd.DataFrame:
    """What the produced songs are: each clip's artist, song and length, and the source of its labels."""
    rows = []
    for dataset in SONG_SETS:
        for clip in load_dataset(dataset):
            is_model_labelled = dataset == "songs-stems" and clip.artist != "Music Delta"
            rows.append(
                {
                    "dataset": dataset,
                    "clip": clip.name,
                    "artist": clip.artist,
                    "song": clip.name.removesuffix("_7s"),
                    "seconds": clip.load().mix.duration,
                    "model-labelled": is_model_labelled,
                }
            )
    return pd.DataFrame(rows)


class _Runs(dict[str, Callable[[], pd.DataFrame]]):
    """Also answers to "bands", an earlier release's name for "accompaniment", without listing it."""

    def __missing__(self, name: str) -> Callable[[], pd.DataFrame]:
        if name != "bands":
            raise KeyError(name)
        return lambda: self["accompaniment"]().replace(_FORMER_LABELS)


RUNS = _Runs()
RUNS |= {
    "methods": lambda: _on(["adc2004", "mir-40", "vocadito"], list(METHODS), seeds=range(3)),
    "printed": lambda: _on(["adc2004", "mir-40", "vocadito"], variants.AS_PRINTED),
    "imm-suspects": lambda: _on(["adc2004"], variants.IMM_SUSPECTS),
    "mir-1k": lambda: _on(["mir-1k"], BOTH),
    "levels": _levels,
    "notes": _notes,
    "ablation": lambda: _on(["adc2004-vocal", "mir-40"], variants.ABLATION),
    "learnt": lambda: _on(["adc2004-vocal", "mir-40"], variants.LEARNT),
    "separation": lambda: _on(["mir-40"], variants.SEPARATIONS, task="separation"),
    "separation-settings": lambda: _on(["mir-40"], variants.SEPARATION_SETTINGS, task="separation"),
    "separation-mir-1k": lambda: _on(["mir-1k"], BOTH, task="separation"),
    "lead-alone": lambda: _on(["mir-1k-held-out"], [Variant.of("lead", backing=False)], task="separation"),
    "stereo": lambda: _on(["tamy", "synthetic-stereo"], variants.STEREO, task="separation", seeds=range(3)),
    "singers": _singers,
    "singer-networks": lambda: cross_validate(singer_songs("mir-1k"), ["v-sep-uncrt"], networks=2),
    "strangers": lambda: ratio_table(singer_songs("mir-1k")),
    "songs": songs.melody_run,
    "shipped-instrumentals": lambda: _on(["songs-instrumental"], "trained"),
    "chart-notes": songs.notes_run,
    "solo-notes": lambda: songs.notes_run("solo-notes"),
    "songs-separation": songs.separation_run,
    "octaves": songs.octaves_run,
    "variance": songs.variance_run,
    "network-ablation": songs.ablation_run,
    "beyond": beyond.melody_run,
    "accompaniment": beyond.accompaniment_run,
    "voices": voices.voices_run,
    "peers": _peers,
    "reference": reference_run,
    "recordings": _recordings,
    "atlas": atlas.melody_run,
    "atlas-separation": atlas.separation_run,
    "atlas-singers": atlas.singers_run,
    "atlas-tuning": atlas.tuning_run,
}
"""Each stored run, and the function that makes it again."""
_DECIMALS = 4  # enough that a mean is rounded only once, where it is printed
_COMPRESSED = ("atlas",)  # as plain text it would take several megabytes
_FORMER_LABELS = {
    "voice and accompaniment": "voice and band",
    "own accompaniment": "own band",
    "another's accompaniment": "another's band",
}


def stored(name: str) -> pd.DataFrame:
    """The per-clip scores of one of `RUNS`, as committed.

    Parameters
    ----------
    name : str
        A key of `RUNS`, or `"timings"` for the figures that the scripts in `benchmarks` store.

    Returns
    -------
    DataFrame
        As from `evaluate` or `cross_validate`.

    Examples
    --------
    >>> stored("methods").dataset.unique().tolist()
    ['adc2004', 'mir-40', 'vocadito']
    """
    if name == "bands":  # the name and the labels of an earlier release
        return stored("accompaniment").replace(_FORMER_LABELS)
    check_choice("stored run", name, [*RUNS, "timings"])
    return read_csv(_path(name))


def _path(name: str) -> Path:
    return FOLDER / (f"{name}.csv.gz" if name in _COMPRESSED else f"{name}.csv")


def _store(name: str) -> None:
    check_choice("stored run", name, RUNS)
    table = RUNS[name]()
    if "error" in table:
        failures = set(table.pop("error")) - {""}
        if failures:
            sys.exit(f"{name} is not stored, since clips failed: {failures}")
    if name in _COMPRESSED:
        with whole_file(_path(name), overwrite=True) as file:
            file.write_bytes(gzip.compress(csv_text(table, 2).encode(), mtime=0))
    else:
        write_text(_path(name), csv_text(table, _DECIMALS), overwrite=True)
    print(f"Stored {name}", flush=True)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or RUNS:
        _store("accompaniment" if wanted == "bands" else wanted)
