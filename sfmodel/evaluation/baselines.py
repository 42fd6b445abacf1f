"""Other ways to separate a voice, to compare with: two from librosa, and the oracle."""

from collections.abc import Callable

import numpy as np

from sfmodel.audio import Audio
from sfmodel.audio.stft import STFT
from sfmodel.datasets.clips import Recording
from sfmodel.runtime.compiled import safe_caches
from sfmodel.separation.posterior import wiener_mask


def _masked(mix: Audio, seconds: float, mask: Callable[[np.ndarray, STFT], np.ndarray]) -> Audio:
    stft = STFT.lasting(seconds, mix.rate)
    X = stft.forward(mix.samples)
    return Audio(stft.inverse(X * mask(np.abs(X), stft), mix.samples.shape[1]), mix.rate)


def nearest_neighbours(recording: Recording) -> Audio:
    """What does not repeat (Rafii and Pardo 2012), with the settings of librosa's vocal separation example."""
    with safe_caches():
        from librosa import decompose

    def mask(magnitudes: np.ndarray, stft: STFT) -> np.ndarray:
        apart = max(1, min(round(2 * stft.rate / stft.hop), magnitudes.shape[-1] // 4))
        repeating = [
            np.minimum(S, decompose.nn_filter(S, aggregate=np.median, metric="cosine", width=apart))
            for S in magnitudes
        ]
        return wiener_mask((magnitudes - repeating) ** 2, (10 * np.array(repeating)) ** 2)

    return _masked(recording.mix, 0.093, mask)


def hpss(recording: Recording) -> Audio:
    """librosa's median filters, twice: a voice is percussive to a long window, harmonic to a short one."""
    with safe_caches():
        from librosa import decompose

    def part(index: int) -> Callable[[np.ndarray, STFT], np.ndarray]:
        return lambda magnitudes, _: decompose.hpss(magnitudes, kernel_size=17, mask=True)[index]

    return _masked(_masked(recording.mix, 0.256, part(1)), 0.032, part(0))


def oracle(recording: Recording) -> Audio:
    """The Wiener filter that knows the power of both stems: the ceiling for a model of variances."""

    def mask(_: np.ndarray, stft: STFT) -> np.ndarray:
        assert recording.voice and recording.accompaniment
        voice, band = (
            np.abs(stft.forward(s.samples)) ** 2 for s in (recording.voice, recording.accompaniment)
        )
        return wiener_mask(voice, band)

    return _masked(recording.mix, 0.064, mask)


SEPARATORS = {"nearest-neighbours": nearest_neighbours, "hpss": hpss, "oracle": oracle}
