"""Praat's PitchTier: as text, short text, a spreadsheet or binary."""

import re

import numpy as np

from sfmodel.formats.arrays import Contour, contour
from sfmodel.runtime.errors import InputError


def read_praat(name: object, data: bytes, text: str) -> Contour:
    """The tier's points. Praat leaves out what is unvoiced."""
    if "PitchTier" not in text[:120]:
        raise InputError(
            f"{name} is a Praat object, but no PitchTier: in Praat, convert a Pitch with Down to PitchTier."
        )
    if data.startswith(b"ooBinaryFile"):
        body = data[data.index(b"PitchTier") + len("PitchTier") + 16 :]
        count, values = int.from_bytes(body[:4]), np.frombuffer(body[4 : 4 + (len(body) - 4) // 8 * 8], ">f8")
    else:
        bare = re.sub(r"\[\d*\]|!.*", " ", text[text.index("PitchTier") :])
        numbers = np.array(
            re.findall(
                r"-?\d*\.?\d+(?:[eE][-+]?\d+)?",
                re.sub(r"(\d),(\d+[\s;])", r"\1.\2", bare) if ";" in bare or "\t" in bare else bare,
            ),
            float,
        )
        count, values = numbers[2] if len(numbers) > 2 else -1, numbers[3:]
    if len(values) != 2 * count:
        raise InputError(f"{name} is a damaged PitchTier, without the points that it counts: save it again.")
    return contour(name, *values.astype(float).reshape(-1, 2).T)
