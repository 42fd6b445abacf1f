"""The comparisons that the notebooks run live, and that `stored` has run on real recordings."""

import operator
from itertools import accumulate
from typing import Any

from sfmodel.evaluation.runner import Variant
from sfmodel.melody.settings import LITERAL, METHODS, PRINTED


def _values(method: str, names: str) -> dict[str, Any]:
    """A method's values of some settings."""
    return {name: getattr(METHODS[method], name) for name in names.split()}


def _steps(steps: dict[str, dict[str, Any]]) -> list[Variant]:
    """Each step keeps the changes of those before it."""
    totals = accumulate(steps.values(), operator.or_)
    return [Variant.of(name, "imm", **changes) for name, changes in zip(steps, totals, strict=True)]


ABLATION = _steps(
    {
        "2008, word for word": LITERAL,
        "+ all matrices in each iteration": _values("imm", "schedule"),
        "+ energy as salience": _values("imm", "salience"),
        "+ rounded, capped moves": _values("imm", "rounded leap"),
        "+ β from 10 to 3": _values("imm", "beta"),
        "+ energy voicing (= imm)": _values("imm", "voicing"),
        "+ small smooth model, wider range": _values(
            "enhanced", "K R atoms iterations open_quotient fmin fmax steps"
        ),
        "+ magnitudes, longer window": _values("enhanced", "exponent window"),
        "+ harmonic sum": _values("enhanced", "salience"),
        "+ β from 3 to 5": _values("enhanced", "beta"),
        "+ steady partials turned down": _values("enhanced", "harmonic_gain"),
        "+ preference for 200 Hz": _values("enhanced", "preference"),
        "+ refined pitch": _values("enhanced", "refine"),
        "+ voicing classifier (= enhanced)": _values("enhanced", "voicing"),
    }
)
"""The steps from the method of 2008 as it is printed to `enhanced`. Each step keeps the changes before it."""
AS_PRINTED = [
    *(Variant.of(name, name) for name in PRINTED),
    Variant.of("simm, no whitening", "simm", whitening=0.0),
]
IMM_SUSPECTS = [
    Variant.of(name, "imm", **changes)
    for name, changes in dict[str, dict[str, Any]](
        {
            "imm": {},
            "β = 10": {"beta": 10.0},
            "amplitudes as salience": {"salience": "amplitude"},
            "whitening": {"whitening": 0.35},
            "10 iterations": {"iterations": 10},
            "10 iterations, whitening": {"iterations": 10, "whitening": 0.35},
            "150 iterations": {"iterations": 150},
            "R = 16": {"R": 16},
            "R = 16, whitening": {"R": 16, "whitening": 0.35},
            "80 to 1400 Hz": {"fmin": 80.0, "fmax": 1400.0},
            "8 pitches to a semitone": {"steps": 8},
            "open quotient 0.5": {"open_quotient": 0.5},
            "twice the whitening": {"whitening": 0.7},
            "8 pitches, amplitudes": {"steps": 8, "salience": "amplitude"},
            "8 pitches, twice the whitening": {"steps": 8, "whitening": 0.7},
        }
    ).items()
]
"""Settings that might explain the gap between our `imm` and the figure that the 2009 paper gives for it."""
LEARNT = [
    Variant.of("estimated from the mix", "imm"),
    Variant.of("learnt from the rests", "imm", learnt=True),
]
"""The accompaniment's spectra estimated from the mix, or learnt beforehand from the annotated rests."""
SEPARATIONS = [
    Variant.of("ours", "enhanced"),
    Variant.of("ours, unvoiced", "enhanced", unvoiced=True),
    Variant.of("ours, true melody", "true-melody"),
    Variant.of("ours, trained"),
    Variant.of("nearest neighbours", "nearest-neighbours"),
    Variant.of("HPSS", "hpss"),
    Variant.of("oracle Wiener", "oracle"),
]
SEPARATION_SETTINGS = [
    Variant.of(name, "enhanced", **changes)
    for name, changes in dict[str, dict[str, Any]](
        {
            "default": {},
            "window 64 ms": {"window": 0.064},
            "window 160 ms": {"window": 0.16},
            "width 0": {"width": 0},
            "width 1 semitone": {"width": 1},
            "no gliding combs": {"glide": False},
            "30 iterations": {"iterations": 30},
        }
    ).items()
]
STEREO = [Variant.of("stereo model", "enhanced"), Variant.of("mono model", "enhanced", stereo=False)]
