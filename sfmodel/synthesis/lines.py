"""One synthetic singer on a given line of notes. Duets whose truth is known are sums of these."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sfmodel.audio import Audio
from sfmodel.runtime.errors import InputError, check_choice, check_number, check_seed
from sfmodel.synthesis.score import Score
from sfmodel.synthesis.voice import CONTROL_RATE, SINGERS, sing

RATE = 16000
NOTE = 0.5  # seconds


def sing_line(
    notes: Sequence[int], singer: str, seed: int = 0, *, pan: float | None = None
) -> tuple[Audio, np.ndarray, np.ndarray]:
    """Sing notes of half a second each, with a rest of that length before and after them.

    Parameters
    ----------
    notes : sequence of int
        MIDI numbers. 0 is a rest.
    singer : str
        A key of `SINGERS`.
    seed : int
        Of the vowels, the consonants and the small errors of pitch.
    pan : float, optional
        From -1 for the left to 1 for the right. By default the sound is mono.

    Returns
    -------
    audio : Audio
        At 16 kHz. All lines are equally loud while they sing.
    times, f0 : array, (N,)
        Seconds, every 10 ms, and the pitch in Hz, which is 0 where it is unvoiced.

    Examples
    --------
    >>> sing_line([60, 0, 64], "alto")[0].duration
    2.5
    """
    check_choice("singer", singer, SINGERS)
    check_seed(seed)
    check_number("pan", pan or 0, -1, 1)
    if not any(notes):
        raise InputError("There is no note to sing: give at least one MIDI number that is not 0.")
    timed = [(NOTE * place, NOTE * (place + 1), note) for place, note in enumerate(notes, 1)]
    phrases = [list(phrase) for is_sung, phrase in groupby(timed, lambda note: note[2] > 0) if is_sung]
    length = round((len(notes) + 2) * NOTE * RATE)
    sound, f0 = sing(
        Score(NOTE, [], phrases), SINGERS[singer], RATE, length, np.random.default_rng(seed), 1.0
    )
    sound *= 0.05 * np.sqrt(np.mean(f0 > 0)) / sound.std()
    angle = np.pi / 4 * (1 + (pan or 0))
    gains = [1.0] if pan is None else [np.cos(angle), np.sin(angle)]
    f0 = f0[:: CONTROL_RATE // 100]
    return Audio(np.outer(gains, sound), RATE), np.arange(len(f0)) / 100, f0
