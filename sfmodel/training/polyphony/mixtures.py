"""Random ensembles, made from recordings of one unaccompanied singer each. Their melodies are model-labelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.signal
import soxr

from sfmodel.audio import Audio, load_audio
from sfmodel.audio.channels import downmix
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.settings import HOP, RATE

SECONDS = 20  # of each solo recording are used
LEAST_SUNG = 3.0  # seconds: a recording with less singing is left out


@dataclass(frozen=True, eq=False)
class Solo:
    """One singer's `samples` (n,) at `RATE`, and their pitch `f0` (n / HOP + 1,) in Hz, which is 0 in a rest."""

    samples: np.ndarray
    f0: np.ndarray

    @property
    def melody(self) -> Melody:
        """The pitch, with its times."""
        return Melody(np.arange(len(self.f0)) * HOP / RATE, np.maximum(self.f0, 50), self.f0 > 0)

    @property
    def register(self) -> float:
        """The median MIDI number."""
        return float(np.median(hz_to_midi(self.f0[self.f0 > 0])))

    def excerpt(self, first: int, frames: int) -> "Solo":
        """So many frames from the `first`, at unit power. A recording that is too short is followed by silence."""
        samples, f0 = self.samples[first * HOP :][: frames * HOP], self.f0[first:][: frames + 1]
        samples = samples / max(samples.std(), 0.3 * self.samples.std())
        return Solo(np.pad(samples, (0, frames * HOP - len(samples))), np.pad(f0, (0, frames + 1 - len(f0))))

    def random_excerpt(self, frames: int, rng: np.random.Generator) -> "Solo":
        """An `excerpt` from anywhere."""
        return self.excerpt(int(rng.integers(max(1, len(self.f0) - frames))), frames)

    def varied(self, rng: np.random.Generator) -> "Solo":
        """As another singer and microphone: faster or slower, filtered, of either polarity, perhaps in a room."""
        speed = 2 ** rng.uniform(-0.25, 0.25)
        samples = soxr.resample(self.samples, RATE * speed, RATE, "LQ")
        frames = np.arange(len(samples) // HOP + 1)
        melody = self.melody.at(frames * speed * HOP / RATE)
        high_pass = scipy.signal.butter(2, 2 ** rng.uniform(4, 7), "highpass", fs=RATE)
        samples = scipy.signal.lfilter(
            np.convolve(high_pass[0], [1, rng.uniform(-0.4, 0.4)]), high_pass[1], samples
        )
        if rng.random() < 0.25:
            decay = np.exp(-7 * np.arange(RATE // 2) / (RATE * rng.uniform(0.15, 0.7)))
            response = decay * rng.standard_normal(len(decay))
            response *= 10 ** rng.uniform(-1.1, -0.3) / np.linalg.norm(response)
            response[0] = 1
            samples = scipy.signal.oaconvolve(samples, response)[: len(samples)]
        return Solo((rng.choice([-1, 1]) * samples).astype(np.float32), speed * melody.f0 * melody.voiced)


def read_solos(paths: Sequence[Path]) -> list[Solo]:
    """The start of each recording, with the melody that the default method finds in it."""
    solos = []
    for path in paths:
        samples = _read(path, SECONDS)
        melody = extract_melody(Audio(samples, RATE))
        if melody.voiced.sum() * HOP / RATE >= LEAST_SUNG:
            solos.append(Solo(samples, melody.f0 * melody.voiced))
    return solos


def read_instrumentals(paths: Sequence[Path]) -> list[np.ndarray]:
    """The first minute of each, in mono at `RATE`."""
    return [_read(path, 60) for path in paths]


def _read(path: Path, seconds: float) -> np.ndarray:
    audio = load_audio(path, duration=seconds)
    return soxr.resample(downmix(audio.samples).ravel(), audio.rate, RATE)


def random_singers(solos: Sequence[Solo], count: int, frames: int, rng: np.random.Generator) -> list[Solo]:
    """Excerpts of `count` recordings, within 8 dB of each other. Singers of one register meet more often."""
    first, *others = (solos[index] for index in rng.choice(len(solos), 2 * count, replace=False))
    if rng.random() < 0.5:
        others.sort(key=lambda solo: abs(solo.register - first.register))
    singers = []
    for solo in [first, *others[: count - 1]]:
        excerpt = solo.random_excerpt(round(1.25 * frames), rng).varied(rng).excerpt(0, frames)
        singers.append(Solo(excerpt.samples * np.float32(10 ** rng.uniform(-0.2, 0.2)), excerpt.f0))
    return singers


def mixed(
    singers: Sequence[Solo],
    instrumentals: Sequence[np.ndarray],
    rng: np.random.Generator,
    accompanied: float = 0.5,
) -> np.ndarray:
    """The singers' sum (n,) over faint noise, and with the probability `accompanied` over an instrumental."""
    mix = np.sum([singer.samples for singer in singers], axis=0)
    mix += np.float32(10 ** rng.uniform(-3.5, -2)) * rng.standard_normal(len(mix), np.float32)
    if rng.random() < accompanied:
        piece, speed = instrumentals[int(rng.integers(len(instrumentals)))], 2 ** rng.uniform(-0.3, 0.3)
        needed = round(len(mix) * speed) + HOP
        passage = piece[rng.integers(max(1, len(piece) - needed)) :][:needed]
        passage = np.resize(soxr.resample(passage, RATE * speed, RATE, "LQ"), len(mix))
        passage[1:] -= np.float32(rng.uniform(0, 0.95)) * passage[:-1]  # some have less bass than others
        mix += passage * np.float32(10 ** rng.uniform(-0.4, 0.15) / (passage.std() + 1e-6))
    return mix
