"""Audio effects with random settings, for data augmentation. Every sound is an array (channels, samples)."""

import io
from dataclasses import dataclass

import numpy as np
import scipy.fft
import soundfile
import soxr
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import fftconvolve

from sfmodel.audio.stft import STFT
from sfmodel.melody.settings import RATE

Random = np.random.Generator


def rms(sound: np.ndarray) -> float:
    """The root mean square, plus a small constant so that it is safe to divide by."""
    return float(np.sqrt(np.mean(sound**2))) + 1e-9


def at_level(sound: np.ndarray, reference: np.ndarray, decibels: float) -> np.ndarray:
    """Scale `sound` so that its RMS is `decibels` above that of `reference`."""
    return sound * np.float32(10 ** (decibels / 20) * rms(reference) / rms(sound))


def fix_length(sound: np.ndarray, length: int) -> np.ndarray:
    """Cut a sound to `length` samples, or pad its end with silence."""
    missing = max(0, length - sound.shape[1])
    return np.pad(sound[:, :length], ((0, 0), (0, missing)))


def smooth_noise(count: int, width: float, rng: Random) -> np.ndarray:
    """`count` points of low-passed noise, which has unit variance and changes over about `width` points."""
    knots = rng.standard_normal(int(4 * count / width) + 2)
    smooth = gaussian_filter1d(knots, 2) * 2.66  # the factor restores the variance that the filter removes
    return np.interp(np.arange(count) * 4 / width, np.arange(len(knots)), smooth)


def read_at(sound: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate a sound at fractional sample positions. Positions outside it give silence."""
    oversampled = soxr.resample(sound.T, 1, 4, "LQ").T
    channels = [np.interp(4 * positions, np.arange(len(row)), row, left=0, right=0) for row in oversampled]
    return np.array(channels, np.float32)


def saturate(sound: np.ndarray, drive: float) -> np.ndarray:
    """Clip a sound softly. The clipping begins at about `1 / drive` times its RMS."""
    return np.tanh(sound * np.float32(drive / rms(sound)))


def pan(sound: np.ndarray, position: float) -> np.ndarray:
    """Place a sound in stereo at constant power, from -1 (left) to 1 (right)."""
    angle = np.pi / 4 * (1 + position)
    gains = np.sqrt(2) * np.array([[np.cos(angle)], [np.sin(angle)]])
    return sound * gains.astype(np.float32)


@dataclass(frozen=True)
class Effects:
    """The effects that need the sample rate or random numbers.

    Parameters
    ----------
    rate : int
        The sample rate in Hz, a multiple of 11025.
    rng : numpy.random.Generator
        The source of the effects' random settings.
    """

    rate: int
    rng: Random

    def _stft(self, window: int) -> STFT:
        """An STFT whose window lasts as long as `window` samples at 11025 Hz."""
        factor = self.rate // RATE
        return STFT(self.rate, window * factor, 128 * factor, window * factor)

    def change_speed(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """Resample a sound, so that its pitch, formants and tempo all rise by `semitones`."""
        if not semitones:
            return sound
        return soxr.resample(sound.T, self.rate * 2 ** (semitones / 12), self.rate, "MQ").T

    def time_stretch(self, sound: np.ndarray, ratio: float) -> np.ndarray:
        """Make a sound `ratio` times as long at the same pitch, with a phase vocoder. The result is mono."""
        stft = self._stft(512)
        X = stft.forward(sound.mean(axis=0))
        frames = np.arange(0, X.shape[1] - 1, 1 / ratio).astype(int)
        phase = np.cumsum(np.diff(np.angle(X))[:, frames], axis=1)
        stretched = np.abs(X)[:, frames] * np.exp(1j * phase)
        return stft.inverse(stretched, (len(frames) - 1) * stft.hop)[None]

    def pitch_shift(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """Transpose a sound and keep its tempo. The result is mono."""
        stretched = self.time_stretch(sound, 2 ** (semitones / 12))
        return fix_length(self.change_speed(stretched, semitones), sound.shape[1])

    def shift_formants(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """Move the spectral envelope and keep the pitch, as a longer or shorter vocal tract would."""
        stft = self._stft(256)
        X = stft.forward(sound)
        envelope = gaussian_filter1d(np.mean(np.abs(X) ** 2, axis=0), 4, axis=0) + 1e-12
        source_bins = np.minimum(np.arange(len(envelope)) * 2 ** (-semitones / 12), len(envelope) - 1)
        shifted = envelope[source_bins.astype(int)]
        return stft.inverse(X * np.sqrt(shifted / envelope).clip(0.1, 10), sound.shape[1])

    def equalise(self, sound: np.ndarray, tilt: float = 0.0, low_cut: float = 20.0) -> np.ndarray:
        """Filter with a smooth random curve that rises by `tilt` dB an octave, and cut below `low_cut` Hz."""
        size = scipy.fft.next_fast_len(sound.shape[1] + 256, real=True)
        hz = np.maximum(scipy.fft.rfftfreq(size, 1 / self.rate), 1)
        knots = np.linspace(-4, 3.5, 10)  # octaves from 500 Hz
        decibels = np.interp(np.log2(hz / 500), knots, self.rng.normal(0, 3, 10) + tilt * knots)
        gain = 10 ** (decibels / 20) / np.sqrt(1 + (low_cut / hz) ** 4)
        filtered = scipy.fft.irfft(scipy.fft.rfft(sound, size) * gain.astype(np.float32), size)
        return filtered[:, : sound.shape[1]]

    def compress(self, sound: np.ndarray) -> np.ndarray:
        """Compress the dynamic range, with a random time constant, threshold and ratio."""
        window = int(self.rng.uniform(0.02, 0.2) * self.rate)
        power = uniform_filter1d(np.mean(sound**2, axis=0), window).clip(0)
        threshold = rms(sound) ** 2 * 10 ** self.rng.uniform(-1.3, 0)
        exponent = np.float32(-self.rng.uniform(0.2, 0.45))
        return sound * (1 + power / threshold) ** exponent

    def add_roughness(self, sound: np.ndarray) -> np.ndarray:
        """Modulate the amplitude with noise, which widens each harmonic as in a hoarse voice."""
        width = self.rng.uniform(25, 120) * (self.rate // RATE)
        noise = smooth_noise(sound.shape[1], width, self.rng)
        return sound * (1 + self.rng.uniform(0.2, 0.7) * noise).astype(np.float32)

    def whisper(self, sound: np.ndarray) -> np.ndarray:
        """Noise that has the spectral envelope of a sound, with slightly sharper formants. The result is mono."""
        stft = self._stft(256)
        power = np.abs(stft.forward(sound.mean(axis=0))) ** 2
        envelope = gaussian_filter1d(power, self.rng.uniform(2, 3.5), axis=0)
        envelope *= (envelope / (gaussian_filter1d(envelope, 10, axis=0) + 1e-20)) ** 0.4
        noise = stft.forward(self.rng.standard_normal(sound.shape[1:], np.float32))
        return stft.inverse(noise * np.sqrt(envelope), sound.shape[1])[None]

    def sweep(self, sound: np.ndarray) -> np.ndarray:
        """Filter with one resonance that moves, as a wah-wah pedal or a synthesiser's filter does."""
        stft = self._stft(256)
        X = stft.forward(sound)
        octaves = 0.6 * smooth_noise(X.shape[-1], self.rng.uniform(15, 120), self.rng).clip(-2, 2)
        ratio = stft.frequencies[:, None] / (self.rng.uniform(700, 1800) * 2**octaves)
        gain = 1 / np.hypot(1 - ratio**2, ratio / self.rng.uniform(1.5, 6))
        return stft.inverse(X * gain.astype(np.float32), sound.shape[1])

    def second_take(self, sound: np.ndarray) -> np.ndarray:
        """Imitate a second recording of the same line, by a slowly varying delay. The result is mono."""
        length = sound.shape[1]
        mean_delay = self.rng.uniform(0, 0.03)
        variation = self.rng.uniform(0.002, 0.006)
        delay = mean_delay + variation * smooth_noise(length, 0.4 * self.rate, self.rng)
        return read_at(sound.mean(axis=0, keepdims=True), np.arange(length) - delay * self.rate)

    def reverberation(self, sound: np.ndarray) -> np.ndarray:
        """The stereo reverberation of a random room, sometimes with echoes, and without the direct sound."""
        t = np.arange(int(1.5 * self.rate)) / self.rate
        noise = self.rng.standard_normal((2, len(t)))
        decay_time = self.rng.uniform(0.4, 2.8)  # the seconds in which it falls by 60 dB
        pre_delay = self.rng.uniform(0, 0.06)
        low = gaussian_filter1d(noise, self.rate / self.rng.uniform(4000, 30000))
        damping = self.rng.uniform(1, 3)  # the high frequencies die away this many times faster
        response = low * 10 ** (-3 * t / decay_time) + (noise - low) * 10 ** (-3 * damping * t / decay_time)
        response[:, t <= pre_delay] = 0
        if self.rng.random() < 0.35:
            echoes = np.arange(1, 4) * int(self.rng.uniform(0.09, 0.45) * self.rate)
            first_echo = np.linalg.norm(response[0]) * self.rng.uniform(0.5, 2)
            response[:, echoes] += first_echo * 0.4 ** np.arange(3)
        wet = fftconvolve(sound.mean(axis=0, keepdims=True), response.astype(np.float32))
        return wet[:, : sound.shape[1]]

    def through_codec(self, sound: np.ndarray) -> np.ndarray:
        """Encode a sound as MP3 at a random quality, and decode it again."""
        file = io.BytesIO()
        normalised = sound.T / (1.2 * np.abs(sound).max() + 1e-9)
        compression = self.rng.uniform(0.4, 0.9)
        soundfile.write(file, normalised, self.rate, format="MP3", compression_level=compression)
        file.seek(0)
        decoded, _ = soundfile.read(file, dtype="float32", always_2d=True)
        return fix_length(decoded.T, sound.shape[1])
