"""What a studio does to a sound, with random settings. Sounds are (channels, n)."""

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
    """The root of the mean square, never quite 0."""
    return float(np.sqrt(np.mean(sound**2))) + 1e-9


def at_level(sound: np.ndarray, reference: np.ndarray, decibels: float) -> np.ndarray:
    """The sound, this much louder than the reference."""
    return sound * np.float32(10 ** (decibels / 20) * rms(reference) / rms(sound))


def fitted(sound: np.ndarray, length: int) -> np.ndarray:
    """Cut, or filled with silence, to a length."""
    return np.pad(sound[:, :length], ((0, 0), (0, max(0, length - sound.shape[1]))))


def wander(count: int, width: float, rng: Random) -> np.ndarray:
    """Noise of unit power that changes over about `width` points."""
    knots = rng.standard_normal(int(4 * count / width) + 2)
    smooth = gaussian_filter1d(knots, 2) * 2.66
    return np.interp(np.arange(count) * 4 / width, np.arange(len(knots)), smooth)


def read_at(sound: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The sound at fractional sample positions."""
    fine = soxr.resample(sound.T, 1, 4, "LQ").T
    return np.array([np.interp(4 * positions, np.arange(len(row)), row, 0, 0) for row in fine], np.float32)


def saturated(sound: np.ndarray, drive: float) -> np.ndarray:
    """Softly clipped, from about `1 / drive` times its usual level."""
    return np.tanh(sound * np.float32(drive / rms(sound)))


def panned(sound: np.ndarray, position: float) -> np.ndarray:
    """In stereo, from -1 (left) to 1 (right)."""
    angle = np.pi / 4 * (1 + position)
    return sound * (np.sqrt(2) * np.array([[np.cos(angle)], [np.sin(angle)]])).astype(np.float32)


@dataclass(frozen=True)
class Effects:
    """The effects that depend on chance, or on the sample rate, which is a multiple of 11025 Hz."""

    rate: int
    rng: Random

    def _stft(self, window: int) -> STFT:
        times = self.rate // RATE
        return STFT(self.rate, window * times, 128 * times, window * times)

    def sped(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """Played faster, like a tape: pitch, formants and tempo all rise."""
        return (
            soxr.resample(sound.T, self.rate * 2 ** (semitones / 12), self.rate, "MQ").T
            if semitones
            else sound
        )

    def stretched(self, sound: np.ndarray, ratio: float) -> np.ndarray:
        """In mono, `ratio` times as long and at the same pitch, by a phase vocoder."""
        stft = self._stft(512)
        X = stft.forward(sound.mean(axis=0))
        frames = np.arange(0, X.shape[1] - 1, 1 / ratio).astype(int)
        phase = np.cumsum(np.diff(np.angle(X))[:, frames], axis=1)
        return stft.inverse(np.abs(X)[:, frames] * np.exp(1j * phase), (len(frames) - 1) * stft.hop)[None]

    def transposed(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """At another pitch and the same tempo."""
        return fitted(self.sped(self.stretched(sound, 2 ** (semitones / 12)), semitones), sound.shape[1])

    def with_formants_moved(self, sound: np.ndarray, semitones: float) -> np.ndarray:
        """The same source through a longer or shorter tract."""
        stft = self._stft(256)
        X = stft.forward(sound)
        envelope = gaussian_filter1d(np.mean(np.abs(X) ** 2, axis=0), 4, axis=0) + 1e-12
        moved = envelope[
            np.minimum(np.arange(len(envelope)) * 2 ** (-semitones / 12), len(envelope) - 1).astype(int)
        ]
        return stft.inverse(X * np.sqrt(moved / envelope).clip(0.1, 10), sound.shape[1])

    def equalised(self, sound: np.ndarray, tilt: float = 0.0, low_cut: float = 20.0) -> np.ndarray:
        """Through a smooth random curve that rises by `tilt` dB an octave, and falls away under `low_cut` Hz."""
        size = scipy.fft.next_fast_len(sound.shape[1] + 256, real=True)
        hz = np.maximum(scipy.fft.rfftfreq(size, 1 / self.rate), 1)
        knots = np.linspace(-4, 3.5, 10)
        decibels = np.interp(np.log2(hz / 500), knots, self.rng.normal(0, 3, 10) + tilt * knots)
        gain = 10 ** (decibels / 20) / np.sqrt(1 + (low_cut / hz) ** 4)
        return scipy.fft.irfft(scipy.fft.rfft(sound, size) * gain.astype(np.float32), size)[
            :, : sound.shape[1]
        ]

    def compressed(self, sound: np.ndarray) -> np.ndarray:
        """With its loud moments turned down."""
        power = uniform_filter1d(
            np.mean(sound**2, axis=0), int(self.rng.uniform(0.02, 0.2) * self.rate)
        ).clip(0)
        threshold = rms(sound) ** 2 * 10 ** self.rng.uniform(-1.3, 0)
        return sound * (1 + power / threshold) ** np.float32(-self.rng.uniform(0.2, 0.45))

    def roughened(self, sound: np.ndarray) -> np.ndarray:
        """With rasp: noise that gathers around each harmonic."""
        noise = wander(sound.shape[1], self.rng.uniform(25, 120) * (self.rate // RATE), self.rng)
        return sound * (1 + self.rng.uniform(0.2, 0.7) * noise).astype(np.float32)

    def second_take(self, sound: np.ndarray) -> np.ndarray:
        """A little early or late, and so a little sharp or flat, as when a line is sung again."""
        length = sound.shape[1]
        lateness = self.rng.uniform(0, 0.03) + self.rng.uniform(0.002, 0.006) * wander(
            length, 0.4 * self.rate, self.rng
        )
        return read_at(sound.mean(axis=0, keepdims=True), np.arange(length) - lateness * self.rate)

    def reverberation(self, sound: np.ndarray) -> np.ndarray:
        """What a room, and perhaps an echo, adds to the sound, in stereo."""
        t = np.arange(int(1.5 * self.rate)) / self.rate
        response = (
            self.rng.standard_normal((2, len(t)))
            * 10 ** (-3 * t / self.rng.uniform(0.4, 2.8))
            * (t > self.rng.uniform(0, 0.06))
        )
        if self.rng.random() < 0.35:
            echoes = np.arange(1, 4) * int(self.rng.uniform(0.09, 0.45) * self.rate)
            response[:, echoes] += (
                np.linalg.norm(response[0]) * self.rng.uniform(0.5, 2) * 0.4 ** np.arange(3)
            )
        return fftconvolve(sound.mean(axis=0, keepdims=True), response.astype(np.float32))[
            :, : sound.shape[1]
        ]

    def through_codec(self, sound: np.ndarray) -> np.ndarray:
        """After a trip through MP3."""
        file = io.BytesIO()
        quiet = sound.T / (1.2 * np.abs(sound).max() + 1e-9)
        soundfile.write(file, quiet, self.rate, format="MP3", compression_level=self.rng.uniform(0.4, 0.9))
        file.seek(0)
        return fitted(soundfile.read(file, dtype="float32", always_2d=True)[0].T, sound.shape[1])
