"""Instruments that move as a voice does. Beside them the network must learn what only a voice has: a moving filter."""

import numpy as np
import scipy.fft
import soxr
from scipy.ndimage import uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.training.augment.effects import Effects, Random, fitted, saturated, wander
from sfmodel.training.augment.voices import SECONDS, TIMES

_RATE = 22050  # room for the harmonics that distortion adds


def solo(effects: Effects, sung: Melody | None) -> np.ndarray:
    """(1, n): a guitar, a horn, a bow or a synthesiser. It plays licks of its own, or the very line of a singer."""
    rng, guitar = effects.rng, effects.rng.random() < 0.55
    if sung is not None and sung.voiced.any() and rng.random() < 0.35:
        pitch, age, sounding = _as_sung(sung, rng)
    else:
        pitch, age, sounding = _licks(rng)
    level = uniform_filter1d(sounding * 1.0, 3 if guitar else int(rng.integers(3, 14))).clip(0)
    if guitar:  # a plucked string dies away, its upper harmonics first
        level = level * np.exp(-age / rng.uniform(0.3, 2))
        dullness = rng.uniform(0, 0.15) + rng.uniform(0.05, 0.5) * np.sqrt(age)
    else:  # a blown or bowed one is brighter when it is louder
        level = (
            level
            * np.exp(0.2 * wander(len(TIMES), 60, rng))
            * (1 - rng.uniform(0, 0.8) * np.exp(-age / 0.04))
        )
        dullness = rng.uniform(0, 0.4) * (1.3 - level).clip(0)
    sound = _tone(pitch, level, dullness, rng)
    if guitar and rng.random() < 0.3:  # another string rings on
        sound += rng.uniform(0.1, 0.6) * _tone(
            np.roll(pitch, 30) - rng.choice([0, 5, 7]), level, dullness, rng
        )
    attack = _samples(level * (np.exp(-age / 0.012) * guitar + rng.uniform(0, 0.1)))
    sound += 0.5 * attack * rng.standard_normal(len(sound), np.float32)
    if guitar and rng.random() < 0.8:
        sound = saturated(sound + rng.uniform(0, 0.3) * sound.std() * _samples(level), 2 ** rng.uniform(0, 4))
    return fitted(soxr.resample(_body(sound, rng), _RATE, effects.rate, "MQ")[None], SECONDS * effects.rate)


def _as_sung(sung: Melody, rng: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The MIDI pitch at `TIMES`, the seconds since each note began, and whether one sounds."""
    pitch = np.interp(TIMES, TIMES[sung.voiced], hz_to_midi(sung.f0[sung.voiced]))
    pitch = uniform_filter1d(pitch, 5) + rng.choice([0, 3, 7, 12])
    notes = np.rint(uniform_filter1d(pitch, 41))
    pitch = notes + rng.uniform(0.3, 1) * (pitch - notes)
    onsets = np.diff(np.where(sung.voiced, notes, 0), prepend=-1) != 0
    return pitch, TIMES - np.maximum.accumulate(TIMES * onsets), sung.voiced


def _licks(rng: Random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for runs and held notes of a pentatonic scale, with bends, slides and vibrato."""
    pitch, age, sounding = np.zeros((3, len(TIMES)))
    scale = rng.uniform(45, 70) + (np.array([0, 3, 5, 7, 10]) + 12 * np.arange(3)[:, None]).ravel()[:12]
    now, degree, unit, held = 0.0, int(rng.integers(12)), rng.uniform(0.08, 0.3), rng.uniform(0.1, 0.6)
    depth, speed, bends = rng.uniform(0, 1), rng.uniform(4, 7.5), rng.uniform(0, 0.7)
    while now < SECONDS:
        length = unit * (rng.integers(2, 9) if rng.random() < held else 1)
        during, degree = now <= TIMES, int(np.clip(degree + rng.choice([-2, -1, -1, 0, 1, 1, 2]), 0, 11))
        t, bend = TIMES[during] - now, rng.choice([0.5, 1, 2, 2, 3]) * (rng.random() < bends)
        risen = 1 - np.exp(-((t / rng.uniform(0.03, 0.15)) ** 2))
        shape = (
            risen - 1 - (rng.random() < 0.3) * np.clip((t / length - 0.6) / 0.3, 0, 1)
        )  # and perhaps let go
        vibrato = (
            depth
            * rng.random()
            * np.clip((t - 0.1) / 0.15, 0, 1)
            * np.sin(2 * np.pi * speed * t + rng.uniform(0, 7))
        )
        pitch[during], sounding[during] = (
            scale[degree] + bend * shape + vibrato,
            t < length * rng.choice([0.7, 1.1, 1.1]),
        )
        if rng.random() < 0.75 or not now:  # the others are slurred
            age[during] = t
        now += length + (rng.random() < 0.1) * rng.uniform(0.2, 1)
    pitch = uniform_filter1d(pitch, int(rng.choice([1, 3, 9])), mode="nearest")
    return pitch + rng.uniform(0, 0.1) * wander(len(TIMES), 20, rng), age, sounding


def _samples(control: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(SECONDS * _RATE) / _RATE, TIMES, control).astype(np.float32)


def _tone(pitch: np.ndarray, level: np.ndarray, dullness: np.ndarray, rng: Random) -> np.ndarray:
    """Harmonics of random weights. `dullness` is the log of the fall from each to the next."""
    hz, orders = _samples(midi_to_hz(pitch)), np.arange(1, 25)
    weights = orders ** -rng.uniform(0.3, 1.3) * np.exp(rng.normal(0, 0.3, 24) + 7j * rng.random(24))
    weights *= (
        np.abs(np.sin(np.pi * orders * rng.choice([0.5, *rng.uniform(0.05, 0.4, 4)]))) + 0.1
    )  # where it is plucked
    angle = (2 * np.pi * (np.cumsum(hz, dtype=float) / _RATE % 1)).astype(np.float32)
    turn = (np.cos(angle) + 1j * np.sin(angle)) * np.exp(-_samples(dullness))
    total = np.zeros(len(hz), np.complex64)
    for weight in weights[: max(1, int(0.45 * _RATE / hz.max()))][::-1]:
        total = total * turn + np.complex64(weight)
    return (total * turn).real * _samples(level)


def _body(sound: np.ndarray, rng: Random) -> np.ndarray:
    """Through a body or a loudspeaker, whose resonances stay where they are."""
    spectrum = scipy.fft.rfft(sound)
    hz = np.maximum(scipy.fft.rfftfreq(len(sound), 1 / _RATE), 1)
    knots = np.linspace(6, 13.5, int(rng.integers(10, 50)))
    gain = 10 ** (np.interp(np.log2(hz), knots, rng.normal(0, rng.uniform(2, 6), len(knots))) / 20)
    gain /= np.sqrt((1 + (hz / rng.uniform(2000, 7000)) ** 6) * (1 + (rng.uniform(80, 500) / hz) ** 4))
    return scipy.fft.irfft(spectrum * gain.astype(np.float32), len(sound))
