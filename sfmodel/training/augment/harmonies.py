"""Backing voices for a remix. They are real voices, moved to other pitches by overlap-add (PSOLA)."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.training.augment.effects import Effects, Random, at_level, pan, smooth_noise
from sfmodel.training.augment.psola import UNPITCHED, psola
from sfmodel.training.augment.voices import TIMES

_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])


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
        f0 = np.where(sung.voiced, sung.f0, UNPITCHED)
        new_f0 = np.where(sung.voiced, harmony_line(melody, int(degrees), rng), UNPITCHED)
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
