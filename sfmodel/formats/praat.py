"""Praat's PitchTier: as text, short text, a spreadsheet or binary.

A tier is a list of points, which Praat joins by straight lines. It has no way to mark a rest. A tier from a pitch
analysis has a point in every voiced frame, so its gaps are rests. In a stylised or hand-drawn one they are not.
"""

import re
import warnings

import numpy as np

from sfmodel.formats.arrays import Contour, check_times, contour, frame_step, sorted_points
from sfmodel.runtime.errors import InputError

_STEP = 0.01  # seconds between the frames that are read from lines
_LONGEST_ANALYSIS_STEP = 0.101  # seconds; Praat's default is 0.01
_LONGEST_PERIOD = 0.02  # seconds; Praat's own limit for the time between two glottal pulses


def read_praat(name: object, data: bytes, text: str) -> Contour:
    """The contour of a PitchTier, from the file's bytes and their text. `name` is for messages."""
    if "PitchTier" not in text[:120]:
        raise InputError(
            f"{name} is a Praat object, but no PitchTier: in Praat, convert a Pitch with Down to PitchTier."
        )
    numbers = _binary_numbers(data) if data.startswith(b"ooBinaryFile") else _text_numbers(text)
    if len(numbers) < 3 or len(numbers) - 3 != 2 * float(numbers[2]):
        raise InputError(f"{name} is a damaged PitchTier, without the points that it counts: save it again.")
    times, f0 = sorted_points(name, numbers[3::2], numbers[4::2])[:2]
    if _has_a_point_in_every_period(times, f0):
        return _joined_by_lines(times, f0, longest_line=_LONGEST_PERIOD)
    if len(times) == 0 or _has_a_point_in_every_frame(times):
        return contour(name, times, f0)
    if len(times) == 1:  # Praat holds a single point from the start of the tier to its end
        check_times(name, numbers[:2])
        times, f0 = np.sort(numbers[:2]), f0.repeat(2)
    warnings.warn(
        f"{name} is a stylised or hand-drawn PitchTier, which marks no rests: its points are joined by lines, "
        f"and all from {times[0]:g} s to {times[-1]:g} s is voiced. To keep rests, save the tier before stylising it.",
        stacklevel=2,
    )
    return _joined_by_lines(times, f0)


def _binary_numbers(data: bytes) -> np.ndarray:
    """The tier's start, end and number of points, and then the time and Hz of each point."""
    body = data.partition(b"PitchTier")[2]
    if len(body) < 20:
        return np.zeros(0)
    start_and_end = np.frombuffer(body[:16], ">f8")
    count = int.from_bytes(body[16:20], "big")
    points = np.frombuffer(body[20:], ">f8", count=(len(body) - 20) // 8)
    return np.concatenate([start_and_end, [float(count)], points])


def _text_numbers(text: str) -> np.ndarray:
    """The same numbers as `_binary_numbers`, from any of the text formats."""
    body = re.sub(r"\[\d*\]|!.*", " ", text.partition("PitchTier")[2])  # without indices and comments
    if ";" in body or "\t" in body:  # a spreadsheet may have saved it with decimal commas
        body = re.sub(r"(\d),(\d+[\s;])", r"\1.\2", body)
    return np.array(re.findall(r"-?(?:\d*\.\d+|\d+)(?:[eE][-+]?\d+)?", body), float)


def _has_a_point_in_every_frame(times: np.ndarray) -> bool:
    """Whether most points lie one short, regular step from both neighbours."""
    step = frame_step(times)
    if len(times) < 3 or step > _LONGEST_ANALYSIS_STEP:
        return False
    regular = np.abs(np.diff(times) - step) <= 0.2 * step  # a spreadsheet may have rounded the times
    return bool(np.mean(regular[:-1] & regular[1:]) >= 0.5)


def _has_a_point_in_every_period(times: np.ndarray, f0: np.ndarray) -> bool:
    """Whether the points are mostly one period apart, as in a tier that was made from glottal pulses."""
    periods_apart = np.diff(times) * (f0[:-1] + f0[1:]) / 2
    return len(times) > 2 and bool(np.median(np.abs(periods_apart - 1)) < 0.002)


def _joined_by_lines(times: np.ndarray, f0: np.ndarray, longest_line: float = np.inf) -> Contour:
    """Frames from the first point to the last, linear in Hz as in Praat.

    Two points have a rest between them if they are over `longest_line` seconds apart, or if one has no pitch.
    """
    count = max(1, round((times[-1] - times[0]) / _STEP))
    frames = np.unique(np.linspace(times[0], times[-1], count + 1))
    sounds = (np.diff(times) <= longest_line) & (f0[:-1] > 0) & (f0[1:] > 0)
    line_of_frame = np.searchsorted(times[1:-1], frames, side="right")
    voiced = sounds[line_of_frame]
    return Contour(frames, np.where(voiced, np.interp(frames, times, f0), 0), voiced)
