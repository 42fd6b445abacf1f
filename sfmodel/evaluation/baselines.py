"""Other authors' methods, to compare ours with: two melody trackers, two separators from librosa, and the oracle.

Melodia needs Essentia, which comes with the extra `benchmarks`. Both trackers run with their default settings,
except that pYIN is given our pitch range.
"""

from collections.abc import Callable

import numpy as np
import soxr

from sfmodel.audio import Audio
from sfmodel.audio.stft import STFT
from sfmodel.datasets.clips import Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compiled import safe_caches
from sfmodel.separation.posterior import wiener_mask


def melodia(audio: Audio) -> Melody:
    """Melodia (Salamon and Gómez, 2012) from Essentia, at the 44.1 kHz that its settings assume."""
    import essentia.standard as essentia

    signal = essentia.EqualLoudness()(soxr.resample(audio.samples.mean(axis=0), audio.rate, 44100))
    f0, confidence = essentia.PredominantPitchMelodia(guessUnvoiced=True)(signal)
    return Melody(np.arange(len(f0)) * 128 / 44100, f0, confidence > 0)


def pyin(audio: Audio) -> Melody:
    """pYIN (Mauch and Dixon, 2014) from librosa. It is meant for an unaccompanied voice."""
    with safe_caches():
        from librosa import pyin as librosa_pyin

        signal = soxr.resample(audio.samples.mean(axis=0), audio.rate, 22050)
        f0, voiced, _ = librosa_pyin(
            signal,
            fmin=MelodySettings.fmin,
            fmax=MelodySettings.fmax,
            sr=22050,
            frame_length=1024,
            fill_na=None,
        )
    return Melody(np.arange(len(f0)) * 256 / 22050, f0, voiced)


def _masked(mix: Audio, seconds: float, mask: Callable[[np.ndarray, STFT], np.ndarray]) -> Audio:
    stft = STFT.lasting(seconds, mix.rate)
    X = stft.forward(mix.samples)
    return Audio(stft.inverse(X * mask(np.abs(X), stft), mix.samples.shape[1]), mix.rate)


def nearest_neighbours(recording: Recording) -> Audio:
    """What does not repeat (Rafii and Pardo 2012), with the settings of librosa's vocal separation example."""

    def mask(magnitudes: np.ndarray, stft: STFT) -> np.ndarray:
        apart = max(1, min(round(2 * stft.rate / stft.hop), magnitudes.shape[-1] // 4))
        with safe_caches():
            from librosa import decompose

            repeating = [
                np.minimum(S, decompose.nn_filter(S, aggregate=np.median, metric="cosine", width=apart))
                for S in magnitudes
            ]
        return wiener_mask((magnitudes - repeating) ** 2, (10 * np.array(repeating)) ** 2)

    return _masked(recording.mix, 0.093, mask)


def hpss(recording: Recording) -> Audio:
    """librosa's median filters, twice: a voice is percussive to a long window, harmonic to a short one."""

    def part(index: int) -> Callable[[np.ndarray, STFT], np.ndarray]:
        return lambda magnitudes, _: decompose.hpss(magnitudes, kernel_size=17, mask=True)[index]

    harmonic, percussive = part(0), part(1)
    with safe_caches():  # librosa imports more of its modules at the first call
        from librosa import decompose

        without_sustained_sounds = _masked(recording.mix, 0.256, percussive)
        return _masked(without_sustained_sounds, 0.032, harmonic)


def oracle(recording: Recording) -> Audio:
    """The Wiener filter that knows the power of both stems: the upper bound for a model of variances."""

    def mask(_: np.ndarray, stft: STFT) -> np.ndarray:
        assert recording.voice and recording.accompaniment
        voice = np.abs(stft.forward(recording.voice.samples)) ** 2
        accompaniment = np.abs(stft.forward(recording.accompaniment.samples)) ** 2
        return wiener_mask(voice, accompaniment)

    return _masked(recording.mix, 0.064, mask)


SEPARATORS = {"nearest-neighbours": nearest_neighbours, "hpss": hpss, "oracle": oracle}
