"""Backing voices for a remix. They are real voices, moved to other pitches by overlap-add (PSOLA)."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.runtime.compute import kernel
from sfmodel.training.augment.effects import Effects, Random, at_level, pan, smooth_noise
from sfmodel.training.augment.voices import TIMES

_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])
_UNPITCHED = 150.0  # Hz: the rate of the grains where a voice has no pitch


def psola(sound: np.ndarray, rate: int, f0: np.ndarray, new_f0: np.ndarray) -> np.ndarray:
    """Give a voice another pitch, and keep its formants and timing (Moulines and Charpentier, 1990).

    Parameters
    ----------
    sound : array, (samples,)
    rate : int
        Hz.
    f0, new_f0 : array, (frames,)
        The voice's pitch and the one that it gets, in Hz at `TIMES`. Both are positive everywhere.

    Returns
    -------
    array, (samples,)
    """

    def period_starts(hz: np.ndarray) -> np.ndarray:
        cycles = np.cumsum(hz) * TIMES[1]
        return np.interp(np.arange(1, cycles[-1]), cycles, (TIMES + TIMES[1] / 2) * rate)

    sources, targets = period_starts(f0), period_starts(new_f0)
    nearest = np.rint(np.interp(targets, sources, np.arange(len(sources)))).astype(int)
    sound = np.ascontiguousarray(sound, np.float32)
    return _add_grains(sound, sources[nearest], np.gradient(sources)[nearest], targets)


@kernel
def _add_grains(
    sound: np.ndarray, centres: np.ndarray, periods: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Copy two periods around each centre to its target, under a smooth window. All three are in samples."""
    out = np.zeros_like(sound)
    for grain in range(len(targets)):
        target, period = targets[grain], periods[grain]
        for n in range(max(0, int(target - period) + 1), min(len(out), int(target + period) + 1)):
            position = centres[grain] + n - target
            if 0 <= position < len(sound) - 1:
                whole = int(position)
                value = sound[whole] + (position - whole) * (sound[whole + 1] - sound[whole])
                distance = (n - target) / period
                out[n] += value * (1 - distance**2) ** 2
    return out


def harmony_line(melody: Melody, degrees: int, rng: Random) -> np.ndarray:
    """A line in Hz at `TIMES`, some `degrees` of the scale above a melody that has voiced frames.

    The scale is the major one that fits the melody best. The line has its own small deviations in pitch.
    """
    pitch = np.interp(TIMES, TIMES[melody.voiced], hz_to_midi(melody.f0[melody.voiced]))
    notes = median_filter(pitch, 41, mode="nearest")
    scale = (12 * np.arange(-2, 14)[:, None] + _MAJOR).ravel()

    def nearest_degrees(tonic: float) -> np.ndarray:
        return np.rint(np.interp(notes, scale + tonic, np.arange(len(scale)))).astype(int)

    tonic = min(np.arange(0, 12, 0.25), key=lambda t: np.abs(scale[nearest_degrees(t)] + t - notes).mean())
    degree = nearest_degrees(tonic)
    new_notes = uniform_filter1d(scale[degree + degrees] + tonic, 11, mode="nearest")
    deviation = rng.uniform(0.3, 1) * (pitch - notes) + 0.1 * smooth_noise(len(TIMES), 30, rng)
    return midi_to_hz(new_notes + deviation)


def harmonies(
    effects: Effects, lead: np.ndarray, melody: Melody, other: tuple[np.ndarray, Melody] | None
) -> np.ndarray:
    """One to three voices that sing along with a lead at other pitches, each at its own place in stereo.

    Parameters
    ----------
    effects : Effects
    lead : array, (channels, samples)
    melody : Melody
        The lead's, at `TIMES`, with some voiced frames.
    other : (array, Melody), optional
        Another singer's passage, which is then the first of the voices. The others are the lead's own voice.

    Returns
    -------
    array, (2, samples)
    """
    rng, count = effects.rng, effects.rng.choice([1, 2, 3], p=[0.55, 0.35, 0.1])
    intervals = rng.choice([2, -2, 4, -3, -5, 7, -7], count, False, [0.35, 0.2, 0.12, 0.1, 0.07, 0.08, 0.08])
    total = np.zeros((2, lead.shape[1]), np.float32)
    for index, degrees in enumerate(intervals):
        is_other = other is not None and index == 0
        sound, sung = other if other is not None and is_other else (lead, melody)
        f0 = np.where(sung.voiced, sung.f0, _UNPITCHED)
        new_f0 = np.where(sung.voiced, harmony_line(melody, int(degrees), rng), _UNPITCHED)
        voice = psola(sound.mean(axis=0), effects.rate, f0, new_f0)[None]
        if is_other:  # this singer rests when the lead does
            voice = voice * at_sample_rate(melody.voiced, effects)
        voice = at_level(effects.second_take(voice), lead, rng.uniform(-4, 0))
        total += pan(voice, float(rng.choice([0, rng.uniform(-1, 1)], p=[0.3, 0.7])))
    return total


def at_sample_rate(sounding: np.ndarray, effects: Effects) -> np.ndarray:
    """A gain for each sample of a remix, which fades in and out, from a flag for each of `TIMES`."""
    fade = uniform_filter1d(sounding.astype(np.float32), 7)
    samples = np.arange(round((TIMES[-1] + TIMES[1]) * effects.rate))
    return np.interp(samples, TIMES * effects.rate, fade).astype(np.float32)
