"""The comparisons that the notebooks run live, and that `stored` has run on real recordings."""

from dataclasses import asdict
from typing import Any

from sfmodel.evaluation.runner import Variant
from sfmodel.melody.settings import LITERAL, METHODS


def _steps(steps: dict[str, tuple[str, ...]]) -> list[Variant]:
    """From the literal paper on, each step takes more of its values from `"imm"`, then from the default."""
    values: dict[str, Any] = dict(LITERAL)
    variants = [Variant.of("2008, word for word", "imm", **values)]
    for index, (name, fields) in enumerate(steps.items()):
        source = asdict(METHODS["imm" if index < 3 else "enhanced"])
        values |= {field: source[field] for field in fields}
        variants.append(Variant.of(name, "imm", **values))
    return variants


ABLATION = _steps(
    {
        "+ energy as salience": ("salience",),
        "+ rounded, capped moves": ("beta", "rounded", "leap"),
        "+ energy voicing (= imm)": ("voicing",),
        "+ small smooth model, wider range": (
            "K",
            "R",
            "atoms",
            "iterations",
            "open_quotient",
            "fmin",
            "fmax",
            "steps",
        ),
        "+ magnitudes, longer window": ("exponent", "window"),
        "+ harmonic sum": ("salience", "beta"),
        "+ steady partials turned down": ("steady_gain",),
        "+ preference for 200 Hz": ("preference",),
        "+ refined pitch": ("refine",),
        "+ voicing classifier (= enhanced)": ("voicing",),
    }
)
LEARNT = [
    Variant.of("estimated from the mix", "imm"),
    Variant.of("learnt from the rests", "imm", learnt=True),
]
SEPARATIONS = [
    Variant.of("ours"),
    Variant.of("ours, unvoiced", unvoiced=True),
    Variant.of("ours, true melody", "true-melody"),
    Variant.of("nearest neighbours", "nearest-neighbours"),
    Variant.of("HPSS", "hpss"),
    Variant.of("oracle Wiener", "oracle"),
]
SEPARATION_SETTINGS = [
    Variant.of("default"),
    Variant.of("window 64 ms", window=0.064),
    Variant.of("window 160 ms", window=0.16),
    Variant.of("width 0", width=0),
    Variant.of("width 1 semitone", width=1),
    Variant.of("no gliding combs", glide=False),
    Variant.of("30 iterations", iterations=30),
]
STEREO = [Variant.of("stereo model"), Variant.of("mono model", stereo=False)]
