"""Changing a voice's pitch and timing by pitch-synchronous overlap-add (PSOLA)."""

import numpy as np

from sfmodel.runtime.compute import kernel

UNPITCHED = 150.0
"""The rate of the grains, in Hz, where a voice has no pitch."""


def psola(
    sound: np.ndarray, rate: int, f0: np.ndarray, new_f0: np.ndarray, source_times: np.ndarray | None = None
) -> np.ndarray:
    """Give a voice another pitch or timing, and keep its formants (Moulines and Charpentier, 1990).

    Parameters
    ----------
    sound : array, (samples,)
    rate : int
        Hz.
    f0, new_f0 : array, (frames,)
        The voice's pitch and the one that it gets, in Hz. Both are positive everywhere, and their frames divide the
        sound evenly.
    source_times : array, (frames,), optional
        For each frame of the result, the time in `sound` that it comes from, in seconds. By default the timing stays.

    Returns
    -------
    array, (samples,)
    """
    step = len(sound) / len(f0)
    centres = (np.arange(len(f0)) + 0.5) * step

    def period_starts(hz: np.ndarray) -> np.ndarray:
        cycles = np.cumsum(hz) * step / rate
        return np.interp(np.arange(1, cycles[-1]), cycles, centres + step / 2)

    sources, targets = period_starts(f0), period_starts(new_f0)
    wanted = targets if source_times is None else np.interp(targets, centres, source_times * rate + step / 2)
    nearest = np.rint(np.interp(wanted, sources, np.arange(len(sources)))).astype(int)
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
