"""The melody of a recording of any length, block by block."""

from itertools import pairwise
from typing import Any

import numpy as np

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.audio.stream import Block
from sfmodel.melody.contour import Melody, mark_as_tracked
from sfmodel.melody.settings import DEFAULT, HOP, RATE, MelodySettings
from sfmodel.melody.stages import accompaniment_spectra, run_first_stages, run_stages
from sfmodel.runtime.compute import Progress, prefetched
from sfmodel.runtime.memory import Memory

STEP = 2048  # frames from one block to the next (24 s): a few accompaniment spectra cannot cover much more
OVERLAP = 256  # frames (3 s)


def extract_melody(
    audio: AudioLike,
    method: str = DEFAULT,
    *,
    K: int | None = None,
    R: int | None = None,
    beta: float | None = None,
    seed: int = 0,
    accompaniment: AudioLike | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Melody:
    """Track the sung melody: sections 2 and 3 of Durrieu et al. (2008, 2009).

    Parameters
    ----------
    audio : Audio, str, Path or file object
        Up to three hours. A file is read block by block.
    method : str
        `"trained"`; `"enhanced"`, which has hand-made rules in place of the network; `"lead"`, for any instrument;
        or a paper's `"imm"`, `"gsmm"`, `"simm"` or `"sgsmm"`, as we tuned it or, as `"imm-printed"`, word for word.
    K, R : int, optional
        The numbers of filters and of accompaniment spectra. By default, the method's.
    beta : float, optional
        The Viterbi smoothness: the cost of moving by a semitone. By default, the method's.
    seed : int
        Of the fit's random start.
    accompaniment : Audio or path, optional
        An excerpt without singing, from which to learn the accompaniment's spectra (2008, section 2.3).
    progress : function, optional
        Called now and then with the share that is done, from 0 to 1.
    **changes
        Any other field of `MelodySettings`, such as `fmin` and `fmax` in Hz, `weights`, or a part of your
        own.

    Returns
    -------
    Melody
        With a frame every 11.6 ms, from 0.

    Examples
    --------
    >>> melody = extract_melody("song.mp3", R=20)
    >>> len(melody.times), bool(melody.voiced.any())
    (345, True)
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

    def prepare(block: Block) -> Memory:
        remember = Memory(10)
        if variants:
            run_first_stages(block.samples, variants[0], spectra[0], remember)
        return remember

    for block, remember in prefetched(prepare, stream.blocks(STEP * HOP, OVERLAP * HOP, progress)):
        for settings, W_M, found in zip(variants, spectra, parts, strict=True):
            analysis = run_stages(
                block.samples, settings, W_M=W_M, remember=remember, progress=block.progress
            )
            found.append(analysis.melody)
            del analysis  # its spectrograms would stay in memory beside the next block's
        if block.progress:
            block.progress(1.0)
    return [mark_as_tracked(join(found)) for found in parts]


def join(parts: list[Melody]) -> Melody:
    """One melody from those of blocks `STEP` frames apart."""
    cuts = seams(parts)
    frames = {name: stitched([getattr(part, name) for part in parts], cuts) for name in parts[0].frames()}
    return Melody(np.arange(len(frames["f0"])) * HOP / RATE, **frames)


def seams(parts: list[Melody]) -> list[int]:
    """The frame of each block from which it is used: where it agrees best with the block before."""
    found, edge = [0], np.linspace(-1, 1, OVERLAP) ** 4  # each block knows least at its ends
    for before, after in pairwise(parts):
        differences = np.abs(np.log2(before.f0[STEP:][:OVERLAP] / after.f0[:OVERLAP])) * 12
        differences += before.voiced[STEP:][:OVERLAP] != after.voiced[:OVERLAP]
        found.append(int(np.argmin(differences + edge)))
    return found


def stitched(values: list[np.ndarray], cuts: list[int]) -> np.ndarray:
    """The blocks' arrays, whose last axis is frames, joined at their `seams`."""
    stops = [*(STEP + cut for cut in cuts[1:]), None]
    return np.concatenate(
        [one[..., cut:stop] for one, cut, stop in zip(values, cuts, stops, strict=True)], axis=-1
    )
