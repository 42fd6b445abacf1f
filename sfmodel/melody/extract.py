"""The melody of a recording of any length, block by block."""

from typing import Any

import numpy as np

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import HOP, RATE, MelodySettings
from sfmodel.melody.stages import accompaniment_spectra, run_stages
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.memory import Memory

STEP = 2048  # frames from one block to the next (24 s): a few accompaniment spectra cannot cover much more
OVERLAP = 256  # frames (3 s)


def extract_melody(
    audio: AudioLike,
    method: str = "enhanced",
    *,
    K: int | None = None,
    R: int | None = None,
    beta: float | None = None,
    seed: int = 0,
    accompaniment: AudioLike | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Melody:
    """Track the sung melody of an `Audio` or a file, of up to three hours.

    `method` is `"enhanced"`, or a paper's `"imm"`, `"gsmm"`, `"simm"` or `"sgsmm"`. `K` filters, `R`
    accompaniment spectra and the Viterbi smoothness `beta` default to the method's. Any other field of
    `MelodySettings`, such as `fmin` and `fmax`, can be changed too. `accompaniment` is an excerpt without
    singing from which to learn the accompaniment's spectra. `progress` is called with the share done.

    >>> melody = extract_melody("song.mp3", "simm", R=40)
    >>> melody.save("melody.csv")
    """
    refuse_bare_samples(audio, "extract_melody", changes.get("sr", method))
    settings = MelodySettings.of(method, K=K, R=R, beta=beta, seed=seed, **changes)
    return track(audio, [settings], accompaniment=accompaniment, progress=progress)[0]


def track(
    audio: AudioLike,
    variants: list[MelodySettings],
    *,
    accompaniment: AudioLike | None = None,
    progress: Progress | None = None,
) -> list[Melody]:
    """The melody under each of several settings, which share whatever stages they can."""
    stream = as_stream(audio).resampled(RATE)
    spectra = [accompaniment_spectra(accompaniment, settings) for settings in variants]
    parts: list[list[Melody]] = [[] for _ in variants]
    for block in stream.blocks(STEP * HOP, OVERLAP * HOP, progress):
        remember = Memory(8)
        for settings, W_M, found in zip(variants, spectra, parts, strict=True):
            analysis = run_stages(
                block.samples, settings, W_M=W_M, remember=remember, progress=block.progress
            )
            found.append(analysis.melody)
    return [join(found) for found in parts]


def join(parts: list[Melody]) -> Melody:
    """One melody from those of blocks `STEP` frames apart, changing over where two neighbours agree best."""
    f0, voiced = np.zeros((2, STEP * (len(parts) - 1) + len(parts[-1].f0)))
    for index, part in enumerate(parts):
        first, seam = index * STEP, 0
        if index:
            shared = slice(first, first + OVERLAP)
            differences = np.abs(np.log2(f0[shared] / part.f0[:OVERLAP])) * 12
            differences += voiced[shared] != part.voiced[:OVERLAP]
            edge = np.linspace(-1, 1, OVERLAP) ** 4  # each block knows least at its ends
            seam = int(np.argmin(differences + edge))
        taken = slice(first + seam, first + len(part.f0))
        f0[taken], voiced[taken] = part.f0[seam:], part.voiced[seam:]
    return Melody(np.arange(len(f0)) * HOP / RATE, f0, voiced > 0)
