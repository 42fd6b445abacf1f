"""Separating a recording of any length, block by block."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.audio.stream import Block, Stream
from sfmodel.melody.contour import Melody
from sfmodel.runtime.compute import Progress
from sfmodel.separation.bands import Bands
from sfmodel.separation.posterior import BlockFit, Posterior, fit_block
from sfmodel.separation.settings import SeparationSettings

STEP = 12.0  # seconds from one block to the next
OVERLAP = 8  # windows: the fade takes all but the outer one at each end


def _blocks(
    stream: Stream, settings: SeparationSettings, progress: Progress | None
) -> Iterator[tuple[Block, Bands]]:
    bands = Bands(STFT.lasting(settings.window, stream.rate))
    hop = bands.stft.hop
    for block in stream.blocks(round(STEP * stream.rate / hop) * hop, OVERLAP * bands.stft.window, progress):
        yield block, bands


def near_block(melody: Melody, block: Block, rate: int) -> Melody:
    """The part of a melody that lies within a second of a block."""
    start = block.start / rate
    return melody.between(start - 1, start + block.samples.shape[1] / rate + 1)


def _fit(block: Block, bands: Bands, melody: Melody, settings: SeparationSettings) -> BlockFit:
    rate = bands.stft.rate
    near = near_block(melody, block, rate)
    return fit_block(block.samples, block.start / rate, near, bands, settings, block.progress)


def cross_faded(
    stream: Stream,
    settings: SeparationSettings,
    estimate: Callable[[Block, Bands], np.ndarray],
    progress: Progress | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive pieces of an `estimate` (..., J, n), each with that piece of the mix. Blocks fade into each other."""
    tail = None
    for block, bands in _blocks(stream, settings, progress):
        sound, overlap = estimate(block, bands), OVERLAP * bands.stft.window
        if tail is not None:
            fade = np.linspace(-1, OVERLAP - 1, overlap, dtype=np.float32) / (OVERLAP - 2)
            sound[..., :overlap] = tail + (sound[..., :overlap] - tail) * fade.clip(0, 1)
        done = None if block.last else -overlap
        tail = sound[..., -overlap:]
        yield sound[..., :done], block.samples[:, :done]


def separated(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive pieces (J, n) of voice and accompaniment."""

    def estimate(block: Block, bands: Bands) -> np.ndarray:
        return _fit(block, bands, melody, settings).voice(block.samples.shape[1])

    for voice, mix in cross_faded(stream, settings, estimate, progress):
        yield voice, mix - voice


def posteriors(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None = None
) -> Iterator[Posterior]:
    """The posterior of successive frames. Where blocks overlap, each frame comes from the nearer one."""
    for block, bands in _blocks(stream, settings, progress):
        fitted = _fit(block, bands, melody, settings)
        half = OVERLAP * fitted.bands.stft.window // fitted.bands.stft.hop // 2
        own = slice(half if block.start else 0, None if block.last else -half - 1)
        voice, accompaniment = (variance[..., own] for variance in fitted.variances)
        yield replace(
            fitted, X=fitted.X[..., own], variances=(voice, accompaniment), times=fitted.times[own]
        ).posterior()
