"""Between seconds and beats, for the formats that count in bars."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from sfmodel.runtime.errors import InputError, check_number


@dataclass(frozen=True, eq=False)
class Metre:
    """Bars of four beats, after a shorter one of `pickup` beats. `times` (count,) has each beat's, from 0 s on."""

    times: np.ndarray
    pickup: int = 0

    @classmethod
    def of(cls, beats: object, seconds: float) -> "Metre":
        """From a tempo in beats a minute, or from the times of beats of which the first begins a bar.

        Beats are added before and after them, so that they reach from 0 to past `seconds`.
        """
        if isinstance(beats, Real):
            check_number("beats", beats, 10, 1000)
            return cls(np.arange(int(seconds * float(beats) / 60) + 9) * 60 / float(beats))
        given = np.asarray(beats)
        gaps = np.diff(given) if given.ndim == 1 and given.dtype.kind in "fiu" else np.zeros(0)
        if not (len(gaps) and 0 <= given[0] <= 1e5 and ((gaps >= 0.06) & (gaps <= 16)).all()):
            raise InputError(
                "beats cannot be used: give a tempo, or the seconds of two or more beats, 0.06 to 16 s apart."
            )
        usual = float(np.median(gaps))
        count = max(1, round(given[0] / usual)) if given[0] > 0.03 else 0
        before = np.linspace(0, given[0], count + 1)[: count or 1]
        after = given[-1] + usual * np.arange(1, max(seconds - given[-1], 0) / usual + 9)
        return cls(np.concatenate([before, given[0 if count else 1 :], after]), count % 4)

    def beats(self, seconds: np.ndarray) -> np.ndarray:
        """The position of each time, in beats from the start."""
        return np.interp(seconds, self.times, np.arange(len(self.times)))
