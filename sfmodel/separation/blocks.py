"""Separating a recording of any length, block by block."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import starmap

import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.audio.stream import Block, Stream
from sfmodel.melody.contour import Melody
from sfmodel.runtime.compute import Progress, prefetched
from sfmodel.separation.bands import Bands
from sfmodel.separation.posterior import BlockFit, Posterior, guided_fit, with_network
from sfmodel.separation.settings import SeparationSettings

STEP = 12.0  # seconds from one block to the next
OVERLAP = 8  # windows: the fade takes all but the outer one at each end


def blocks_of(stream: Stream, bands: Bands, progress: Progress | None) -> Iterator[Block]:
    """Overlapping blocks, each of which begins on a frame."""
    hop = bands.stft.hop
    return stream.blocks(round(STEP * stream.rate / hop) * hop, OVERLAP * bands.stft.window, progress)


def near_block(melody: Melody, block: Block, rate: int) -> Melody:
    """The part of a melody that lies within a second of a block."""
    start = block.start / rate
    return melody.between(start - 1, start + block.samples.shape[1] / rate + 1)


def _fits(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None
) -> Iterator[tuple[Block, BlockFit]]:
    """Each block with its variances. The next block is fitted on another thread while the network runs."""
    bands = Bands(STFT.lasting(settings.window, stream.rate))
    if settings.gate is None:
        settings = replace(settings, gate=not melody.is_as_tracked)

    def fit(block: Block) -> tuple[BlockFit, np.ndarray]:
        near = near_block(melody, block, stream.rate)
        report = (
            None if block.start else block.progress
        )  # only the first block is fitted on the caller's thread
        return guided_fit(block.samples, block.start / stream.rate, near, bands, settings, report)

    for block, (fitted, power) in prefetched(fit, blocks_of(stream, bands, progress)):
        if block.progress:
            block.progress(1.0)
        yield block, with_network(fitted, power, near_block(melody, block, stream.rate), settings)


def cross_faded(
    estimates: Iterable[tuple[Block, np.ndarray]], stft: STFT
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive pieces of the blocks' estimates (..., J, n), cross-faded, each with that piece of the mix."""
    tail, overlap = None, OVERLAP * stft.window
    for block, sound in estimates:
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
    fits = _fits(stream, melody, settings, progress)
    # Unlike a loop's variable, `starmap` does not keep a block's spectrograms while the next block is computed.
    estimates = starmap(lambda block, fitted: (block, fitted.voice(block.samples.shape[1])), fits)
    for voice, mix in cross_faded(estimates, STFT.lasting(settings.window, stream.rate)):
        yield voice, mix - voice


def posteriors(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None = None
) -> Iterator[Posterior]:
    """The posterior of successive frames. Where blocks overlap, each frame comes from the nearer one."""
    for block, fitted in _fits(stream, melody, settings, progress):
        half = OVERLAP * fitted.bands.stft.window // fitted.bands.stft.hop // 2
        own = slice(half if block.start else 0, None if block.last else -half - 1)
        voice, accompaniment = (variance[..., own] for variance in fitted.variances)
        yield replace(
            fitted, X=fitted.X[..., own], variances=(voice, accompaniment), times=fitted.times[own]
        ).posterior()
