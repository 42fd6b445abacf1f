"""The combs that a melody allows in each frame."""

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.model.dictionaries import comb_dictionary
from sfmodel.separation.bands import Bands
from sfmodel.separation.settings import SeparationSettings

STEPS = 8  # combs to a semitone
GLIDE_STEP, GLIDES = 3.0, 16  # semitones a second between the speeds that have a comb, and their number
OPEN_QUOTIENT = 0.6
BREATH = 1e-3  # a sung harmonic stands this far above the noise between it and the next


def guided_combs(
    melody: Melody, times: np.ndarray, bands: Bands, settings: SeparationSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`W_F0` (F, U), the columns of it that each frame may use (B, N), and which frames are sung (N,)."""
    reach = settings.window / 6
    before, now, after = (melody.at(np.maximum(times + shift, 1e-9 * times)) for shift in (-reach, 0, reach))
    pitch = [hz_to_midi(m.f0.clip(30, 0.45 * bands.stft.rate)) for m in (before, now, after)]
    sung = before.voiced | now.voiced | after.voiced
    centre = np.select([now.voiced, before.voiced, after.voiced], [pitch[1], pitch[0], pitch[2]], 57)
    move = np.abs(pitch[2] - pitch[0]) * (before.voiced & after.voiced & settings.glide)
    speed = np.rint(np.where(move < 2, move, 0) / (2 * reach) / GLIDE_STEP).clip(max=GLIDES - 1)

    side = round(settings.width * STEPS)
    wanted = (np.rint(centre * STEPS) + np.arange(-side, side + 1)[:, None]) * GLIDES + speed
    kinds, support = np.unique(wanted, return_inverse=True)
    pitches, glides = midi_to_hz(kinds // GLIDES / STEPS), kinds % GLIDES * GLIDE_STEP
    combs = comb_dictionary(pitches, bands.stft, bands.resolved, OPEN_QUOTIENT, glides)
    # Harmonics are not told apart in the pooled bands, where the source falls by 6 dB an octave.
    top = slice(bands.resolved // 2, bands.resolved)
    slope = (bands.frequencies[top, None] ** 2 * combs[top]).mean(axis=0)
    frequencies = np.maximum(bands.frequencies[:, None], pitches).astype(np.float32)
    envelope = slope.astype(np.float32) / frequencies**2
    W_F0 = np.vstack([combs + BREATH * envelope[: bands.resolved], envelope[bands.resolved :]])
    return W_F0, support.reshape(wanted.shape), sung
