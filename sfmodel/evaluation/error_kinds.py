"""Why a melody scores as it does: each wrong frame has exactly one of four kinds of error.

The frames and the tolerance are those of mir_eval, so the four shares and the overall accuracy add up to 100.
"""

import warnings
from functools import lru_cache, partial

import numpy as np

from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.metrics import _from_zero
from sfmodel.melody.contour import Melody

ERROR_KINDS = ("octave", "other pitch", "missed voice", "false voice")
TOLERANCE = 50  # cents


def frame_errors(estimate: Melody, reference: Melody) -> tuple[np.ndarray, np.ndarray]:
    """Find the kind of error in each frame of the reference.

    Where both melodies are voiced and the pitch is 50 cents or more off, the error is an *octave* error if the
    pitch class is right, and an *other pitch* error if not. A *missed voice* is voiced in the reference alone,
    whatever pitch was guessed there. A *false voice* is voiced in the estimate alone.

    Parameters
    ----------
    estimate, reference : Melody
        On any time grids.

    Returns
    -------
    times : array, (N,)
        The frames that mir_eval scores, in seconds.
    errors : array of bool, (4, N)
        A row for each of `ERROR_KINDS`. A frame that is right has no flag, and any other has one.

    Examples
    --------
    >>> reference = Melody([0, 1, 2], [220, 220, 220], [True, True, False])
    >>> estimate = Melody([0, 1, 2], [220, 440, 220], [True, True, True])
    >>> frame_errors(estimate, reference)[1].sum(axis=1).tolist()
    [1, 0, 0, 1]
    """
    import mir_eval

    times, true_f0 = _from_zero(reference)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mir_eval")  # it warns of clips with no voiced frame
        true_voicing, true_cents, voicing, cents = mir_eval.melody.to_cent_voicing(
            times, true_f0, *_from_zero(estimate)
        )
    if times[0] > 0:  # mir_eval has added a frame at time 0
        times = np.insert(times, 0, 0)
    sung, voiced = true_voicing > 0, voicing > 0
    distance = np.abs(cents - true_cents)
    distance_from_octave = np.abs(distance - 1200 * np.round(distance / 1200))
    wrong_pitch = sung & voiced & (distance >= TOLERANCE)
    octave = wrong_pitch & (distance_from_octave < TOLERANCE)
    return times, np.array([octave, wrong_pitch & ~octave, sung & ~voiced, ~sung & voiced])


@lru_cache(maxsize=1)  # the four measures of one estimate are asked for in a row
def _shares(estimate: Melody, reference: Melody) -> np.ndarray:
    _, errors = frame_errors(estimate, reference)
    return 100 * errors.mean(axis=1)


def _share(row: int, estimate: Melody, recording: Recording) -> float:
    return float(_shares(estimate, recording.melody)[row])


ERROR_MEASURES = {kind: partial(_share, row) for row, kind in enumerate(ERROR_KINDS)}
"""The percentage of all frames that have each kind of error, as `measures` for `evaluate`."""
