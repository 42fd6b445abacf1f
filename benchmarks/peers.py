"""Our methods beside Melodia and pYIN: `python benchmarks/peers.py [DATASET...] [--only NAME...]`.

Essentia comes with the extra `benchmarks`. The peers run with their default settings, but for pYIN's range.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import essentia.standard as essentia
import librosa
import numpy as np
import pandas as pd
import soxr

from sfmodel import Audio, Melody, extract_melody
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation.metrics import melody_scores, span_scores
from sfmodel.melody.settings import MelodySettings


def melodia(audio: Audio) -> Melody:
    """Salamon and Gómez (2012), at the 44.1 kHz that its settings assume."""
    signal = essentia.EqualLoudness()(soxr.resample(audio.samples.mean(axis=0), audio.rate, 44100))
    f0, confidence = essentia.PredominantPitchMelodia(guessUnvoiced=True)(signal)
    return Melody(np.arange(len(f0)) * 128 / 44100, f0, confidence > 0)


def pyin(audio: Audio) -> Melody:
    """Mauch and Dixon (2014), which is meant for a voice alone."""
    signal = soxr.resample(audio.samples.mean(axis=0), audio.rate, 22050)
    span = {"fmin": MelodySettings.fmin, "fmax": MelodySettings.fmax}
    f0, voiced, _ = librosa.pyin(signal, **span, sr=22050, frame_length=1024, fill_na=None)
    return Melody(np.arange(len(f0)) * 256 / 22050, f0, voiced)


TRACKERS: dict[str, Callable[[Audio], Melody]] = {
    **{method: partial(extract_melody, method=method) for method in ("trained", "enhanced", "simm", "sgsmm")},
    "Melodia": melodia,
    "pYIN": pyin,
}


def run(dataset: str, names: list[str]) -> pd.DataFrame:
    """Accuracy, and wall-clock and processor time relative to the default's."""
    recordings, rows = [clip.load() for clip in load_dataset(dataset)], []
    trackers = {name: TRACKERS[name] for name in ("trained", *names)}
    for track in trackers.values():
        track(Audio(recordings[0].mix.samples[:, :100_000], recordings[0].mix.rate))
    for recording in recordings:
        for name, track in trackers.items():
            wall, processor = time.perf_counter(), time.process_time()
            melody = track(recording.mix)
            spent = {"time": time.perf_counter() - wall, "processor": time.process_time() - processor}
            scores = melody_scores(melody, recording.melody) if recording.melody else {}
            scores |= {} if recording.spans is None else span_scores(melody, recording.spans)
            rows.append({"tracker": name, **scores, **spent})
    table = pd.DataFrame(rows).groupby("tracker", sort=False).mean()
    table = table.drop(columns=["RCA", "VR"], errors="ignore").dropna(axis=1)
    table["x real time"] = np.mean([recording.mix.duration for recording in recordings]) / table.time
    table[["time", "processor"]] /= table.loc["trained", ["time", "processor"]]
    return table.round(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["synthetic"])
    parser.add_argument(
        "--only", nargs="+", choices=TRACKERS, default=list(TRACKERS), help="beside the default"
    )
    options = parser.parse_args()
    for name in options.datasets:
        print(f"{name}\n{run(name, options.only)}\n", flush=True)
