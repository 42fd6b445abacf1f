"""Corrects the melody network's odds of singing by what is sung in the surrounding seconds.

The network judges a frame from about two seconds of sound. Within those, a hummed or a long note can sound like an
instrument, and a guitar solo like a voice. Whether somebody sings clearly before or after it tells them apart.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit, logit

NOTE, NEARBY = 0.5, 4.0  # seconds: singing is clear if it lasts the first, and counts this far to either side
CLEAR = 3.0  # the log odds of clear singing; a higher value loses unusual voices, such as a very deep bass
SUNG = 2.0  # frames with higher log odds than this give the singer's level
CERTAIN = 2.5  # the log odds of a certain pitch: a probability of 92%
QUIETER = 6.0  # dB under the singer's level; what is quieter is more often reverberation or the accompaniment
DB_PER_LOG_ODDS = 3.0


def in_context(odds: np.ndarray, pitch_probability: np.ndarray, level: np.ndarray, rate: float) -> np.ndarray:
    """The log odds of singing, lowered far from clear singing, and raised for a loud and certain pitch near it.

    Parameters
    ----------
    odds : array, (N,)
        The network's log odds that each frame is sung.
    pitch_probability : array, (N,)
        The network's probability of the tracked pitch, given that the frame is sung.
    level : array, (N,)
        The level of that pitch's harmonics in dB.
    rate : float
        Frames a second.

    Returns
    -------
    array, (N,)
    """
    note, nearby = (round(seconds * rate) | 1 for seconds in (NOTE, 2 * NEARBY))
    clarity = maximum_filter1d(uniform_filter1d(odds.clip(-6, 8), note), nearby) - CLEAR
    lowered = odds + np.minimum(clarity, 0)

    weights = expit(odds.astype(float) - SUNG) + 1e-6
    singer_level = uniform_filter1d(weights * level, nearby) / uniform_filter1d(weights, nearby)
    loudness = (level - singer_level + QUIETER) / DB_PER_LOG_ODDS
    certainty = logit(pitch_probability.clip(1e-4, 1 - 1e-4)) - CERTAIN
    # The frame belongs to the nearby singer only if all three agree, so the weakest of them counts.
    same_singer = np.minimum.reduce([clarity, loudness, certainty])
    return np.maximum(lowered, same_singer)
