"""The combs that a melody allows in each frame."""

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.model.dictionaries import comb_dictionary
from sfmodel.separation.bands import Bands
from sfmodel.separation.settings import SeparationSettings

STEPS = 8  # combs to a semitone
GLIDE_STEP, GLIDES = 3.0, 16  # semitones a second between the speeds that have a comb, and their number
LEAP = 2  # semitones within a window: more is a new note, not a glide
UNSUNG = 57  # the pitch of a frame whose combs stay silent
OPEN_QUOTIENT = 0.6
BREATH = 1e-3  # a sung harmonic stands this far above the noise between it and the next


def guided_combs(
    melody: Melody, times: np.ndarray, bands: Bands, settings: SeparationSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`W_F0` (F, U), the columns of it that each frame may use (B, N), and which frames are sung (N,)."""
    pitch, glide, sung = _pitch_and_glide(melody, times, bands, settings)
    side = round(settings.width * STEPS)
    pitches = np.rint(pitch * STEPS) / STEPS + np.arange(-side, side + 1)[:, None] / STEPS
    kinds, support = _distinct(pitches, np.broadcast_to(glide, pitches.shape))
    return _spectra(midi_to_hz(kinds[0]), kinds[1], bands), support, sung


def _pitch_and_glide(
    melody: Melody, times: np.ndarray, bands: Bands, settings: SeparationSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each frame's MIDI pitch, its glide in semitones a second, and whether the middle of its window is sung."""
    reach = settings.window / 6
    before, now, after = (melody.at(np.maximum(times + shift, 1e-9 * times)) for shift in (-reach, 0, reach))
    early, middle, late = (hz_to_midi(m.f0.clip(30, 0.45 * bands.stft.rate)) for m in (before, now, after))
    pitch = np.select([now.voiced, before.voiced, after.voiced], [middle, early, late], UNSUNG)
    move = np.abs(late - early) * (before.voiced & after.voiced & settings.glide)
    speed = np.where(move < LEAP, move, 0) / (2 * reach)
    glide = np.rint(speed / GLIDE_STEP).clip(max=GLIDES - 1) * GLIDE_STEP
    return pitch, glide, before.voiced | now.voiced | after.voiced


def _distinct(pitches: np.ndarray, glides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (2, U) of pitch and glide that occur, and each entry's index among them."""
    pairs, index = np.unique(np.column_stack([pitches.ravel(), glides.ravel()]), axis=0, return_inverse=True)
    return pairs.T, index.reshape(pitches.shape)


def _spectra(hz: np.ndarray, glides: np.ndarray, bands: Bands) -> np.ndarray:
    """(bands, U): combs over a floor of breath. In the pooled bands only their envelope is left."""
    combs = comb_dictionary(hz, bands.stft, bands.resolved, OPEN_QUOTIENT, glides)
    top = slice(bands.resolved // 2, bands.resolved)  # from here on, the source falls by 6 dB an octave
    height = (bands.frequencies[top, None] ** 2 * combs[top]).mean(axis=0).astype(np.float32)
    envelope = height / np.maximum(bands.frequencies[:, None], hz).astype(np.float32) ** 2
    return np.vstack([combs + BREATH * envelope[: bands.resolved], envelope[bands.resolved :]])
