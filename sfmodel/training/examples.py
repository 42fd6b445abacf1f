"""From a remix to what the network sees, and what it should answer."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sfmodel.audio import Audio, as_audio, as_stream
from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.melody.fit import fit
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.spectrogram import spectrogram
from sfmodel.melody.stages import analyse, network_input
from sfmodel.melody.voicing import decide
from sfmodel.neural.mask_network import TILE
from sfmodel.neural.melody_features import OCTAVE, STRIDE, pitch_axis
from sfmodel.runtime.cache import read_arrays, write_arrays
from sfmodel.runtime.compute import strips
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.parallel import each
from sfmodel.separation.bands import Bands
from sfmodel.separation.correction import mask_input
from sfmodel.separation.refit import refit
from sfmodel.separation.settings import SeparationSettings
from sfmodel.training.augment.remix import Augmenter

KS = (1, 2, 2, 2, 4, 8)
RS = (1, 2, 3, 4, 4, 6, 10, 10, 20, 50)  # a block of a song is longer than a remix, so needs more spectra
ITERATIONS = (5, 5, 8, 8, 15)


@dataclass(frozen=True, eq=False)
class MelodyExample:
    """`MelodyFeatures`, in half precision, with the truth for each of their frames."""

    spectra: np.ndarray
    pitch_features: np.ndarray
    pitch: np.ndarray
    """As a fractional index of the pitch axis; NaN where nobody sings."""


def melody_example(augmenter: Augmenter, seed: tuple[int, ...]) -> MelodyExample:
    """One remix, fitted with random settings. A few lie in the range of a deep bass or a high soprano."""
    rng = np.random.default_rng(seed)
    ranges = [(0, None), (-OCTAVE, rng.uniform(30, 42)), (OCTAVE + 12, rng.uniform(76, 92))]
    first, register = ranges[rng.choice(3, p=[0.9, 0.04, 0.06])]
    remix, pitches = augmenter.remix(rng, register), pitch_axis(first)
    samples = remix.mastered(rng)
    settings = MelodySettings(
        K=int(rng.choice(KS)),
        R=int(rng.choice(RS)),
        iterations=int(rng.choice(ITERATIONS)),
        fmin=pitches[0],
        fmax=pitches[-1],
        seed=int(rng.integers(2**31)),
    )
    spec = spectrogram(samples, settings)
    features = network_input(samples, spec, fit(spec, settings), pitches)
    truth = remix.melody.at(spec.times[::STRIDE])
    pitch = np.log2(np.where(truth.voiced, truth.f0, np.nan) / pitches[0]) * OCTAVE
    return MelodyExample(
        features.spectra.astype(np.float16),
        features.pitch_features.astype(np.float16),
        pitch.astype(np.float32),
    )


MASK_RATE = 33075  # Hz: enough for all that is heard of a voice


@dataclass(frozen=True, eq=False)
class MaskExample:
    """`MaskInput`, and the truth, all in half precision and (frame, band, ...)."""

    features: np.ndarray
    wiener: np.ndarray
    imbalance: np.ndarray
    gate: np.ndarray
    log_energy: np.ndarray
    """Of the mix in each band and channel."""
    best_mask: np.ndarray
    """The gain that brings the mix nearest to the voice."""
    least_error: np.ndarray
    """The squared error that it leaves, as a share of the mix's energy."""


def mask_example(tracker: PathLike, augmenter: Augmenter, seed: tuple[int, ...]) -> MaskExample:
    """One remix, fitted with random settings. Its melody is tracked with the weights `tracker`, mistakes and all."""
    rng = np.random.default_rng(seed)
    while True:
        remix = augmenter.remix(rng)
        voice, accompaniment = (
            as_audio(as_stream(Audio(stem, remix.rate)).resampled(remix.recorded_at)).samples
            for stem in (remix.voice, remix.accompaniment)
        )
        gain = 1 / max(np.abs(voice + accompaniment).max(), 1e-9)
        mix = Audio((voice + accompaniment) * gain, remix.recorded_at)
        melody = remix.melody if rng.random() < 0.3 else _tracked(mix, tracker)
        if melody.voiced.mean() > 0.1:  # anything else is silenced before the network is asked
            break
    settings = SeparationSettings(
        window=float(rng.choice([0.112, 0.064, 0.16], p=[0.75, 0.2, 0.05])),
        K=int(rng.choice([2, 4, 4, 8])),
        R=int(rng.choice([4, 10, 10, 20, 40])),
        unvoiced=bool(rng.random() < 0.15),
    )
    bands = Bands(STFT.lasting(settings.window, mix.rate))
    X, V = bands.stft.forward(mix.samples), bands.stft.forward(voice * gain)
    times, power = bands.stft.times(X.shape[-1]), bands.pool(np.abs(X) ** 2) + np.float32(1e-12)
    inputs = mask_input(X, power, refit(power, times, melody, bands, settings), times, melody, bands)
    best = bands.pool((V * X.conj()).real) / power
    least = bands.pool(np.abs(V) ** 2) / power - best**2
    log_energy = np.log(power * bands.widths[:, None] / power.mean())
    kept: Any = np.s_[:, : len(bands.widths) // TILE[1] * TILE[1]]
    parts = (
        inputs.features,
        inputs.wiener,
        inputs.imbalance,
        inputs.gate,
        log_energy.T,
        best.T.clip(-30, 30),
        least.T.clip(0, 900),
    )
    return MaskExample(*(part[kept].astype(np.float16) for part in parts))


def _tracked(mix: Audio, weights: PathLike) -> Melody:
    """With the network's own voicing, before any rule has tidied it."""
    found = analyse(mix, weights=weights, beta=1.0, iterations=8)
    assert found.network_output is not None
    return Melody(found.melody.times, found.melody.f0, decide(found.network_output.log_odds))


PART = 50  # examples in a file
T = TypeVar("T")
Maker = Callable[[Augmenter, tuple[int, ...]], object]


def digest(*values: object) -> str:
    """A short name for whatever decides a result: arrays by their content, the rest by `repr`."""
    total = hashlib.sha256()
    for value in values:
        total.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return total.hexdigest()[:12]


def augmenter_digest(augmenter: Augmenter) -> str:
    """The name of a studio's recordings and labels."""
    stems = ((s.artist, s.accompaniment, s.voice, s.melody and s.melody.signed_f0) for s in augmenter.stems)
    return digest(*(part for stem in stems for part in stem), *augmenter.accompaniments, *augmenter.leads)


def pool(
    make: Maker,
    kind: type[T],
    augmenter: Augmenter,
    count: int,
    seed: tuple[int, ...],
    file: Path,
    progress: bool,
) -> list[T]:
    """`count` examples, in files whose names begin as `file`. Each has its own seed, so none depends on the workers."""
    parts = [range(first, min(first + PART, count)) for first in range(0, count, PART)]
    files = [file.with_name(f"{file.name}-{part.start}-{part.stop}.npz") for part in parts]
    if missing := [job for job in zip(parts, files, strict=True) if not job[1].exists()]:
        shares = [missing[share] for share in strips(len(missing), 2)]  # the studio travels with each share
        list(each(partial(_fill, make, augmenter, seed), [[], *shares], progress=progress))
    examples = []
    for part, arrays in zip(parts, map(read_arrays, files), strict=True):
        names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        examples += [kind(*(arrays[f"{name} {number}"] for name in names)) for number in part]
    return examples


def _fill(make: Maker, augmenter: Augmenter, seed: tuple[int, ...], jobs: list[tuple[range, Path]]) -> None:
    if not jobs:  # the first share runs before any worker starts, and compiles the kernels
        make(augmenter, seed)
    for numbers, file in jobs:
        made = {number: vars(make(augmenter, (*seed, number))) for number in numbers}
        write_arrays(
            file, {f"{name} {number}": made[number][name] for number in made for name in made[number]}
        )
