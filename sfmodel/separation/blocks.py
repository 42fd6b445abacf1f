"""Separating a recording of any length, block by block."""

from collections.abc import Iterator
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


def _fits(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None
) -> Iterator[tuple[Block, BlockFit]]:
    bands = Bands(STFT.lasting(settings.window, stream.rate))
    hop = bands.stft.hop
    for block in stream.blocks(round(STEP * stream.rate / hop) * hop, OVERLAP * bands.stft.window, progress):
        start = block.start / stream.rate
        near = melody.between(start - 1, start + block.samples.shape[1] / stream.rate + 1)
        yield block, fit_block(block.samples, start, near, bands, settings, block.progress)


def separated(
    stream: Stream, melody: Melody, settings: SeparationSettings, progress: Progress | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive pieces (J, n) of voice and accompaniment. One block's voice fades into the next one's."""
    tail = None
    for block, fitted in _fits(stream, melody, settings, progress):
        voice, overlap = fitted.voice(block.samples.shape[1]), OVERLAP * fitted.bands.stft.window
        if tail is not None:
            fade = np.linspace(-1, OVERLAP - 1, overlap, dtype=np.float32) / (OVERLAP - 2)
            voice[:, :overlap] = tail + (voice[:, :overlap] - tail) * fade.clip(0, 1)
        done = None if block.last else -overlap
        tail = voice[:, -overlap:]
        yield voice[:, :done], block.samples[:, :done] - voice[:, :done]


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
