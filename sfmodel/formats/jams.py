"""JAMS (Humphrey et al. 2014), in its namespaces for pitch and for notes."""

import json
from typing import Any

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.formats.arrays import Contour, NoteList, choose, contour, note_list
from sfmodel.runtime.errors import InputError

_PITCHES, _NOTES = ("pitch_contour", "pitch_hz", "pitch_midi"), ("note_hz", "note_midi")


def read_jams(name: object, text: str, track: int | None) -> Contour | NoteList:
    """One annotation. Of a file with one of pitches and others of notes, the pitches."""
    try:
        found = [one for one in json.loads(text)["annotations"] if one["namespace"] in _PITCHES + _NOTES]
        parts = {number: (one["namespace"], one) for number, one in enumerate(found, 1)}
        return _annotation(name, choose(name, parts, track, [i for i in parts if parts[i][0] in _PITCHES]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{name} is no JAMS file, or is damaged: export the melody as JAMS or CSV."
        ) from error


def _annotation(name: object, annotation: dict[str, Any]) -> Contour | NoteList:
    space, data = annotation["namespace"], annotation["data"]
    if isinstance(data, list):  # rows, where a dense annotation has columns
        data = {key: [row[key] for row in data] for key in ("time", "duration", "value")}
    values = data["value"]
    if space == "pitch_contour":
        values = [abs(v["frequency"] or 0) * (1 if v.get("voiced", True) else -1) for v in values]
    times, lengths, values = (np.array(column, float) for column in (data["time"], data["duration"], values))
    if times.ndim != 1 or not times.shape == lengths.shape == values.shape:
        raise ValueError("The columns differ in length")
    hz = np.sign(values) * midi_to_hz(np.abs(values)) if space.endswith("midi") else values
    if space in _NOTES or (len(times) and np.median(lengths) > 0.05):  # early files keep notes as pitches
        return note_list(name, times, times + lengths, hz_to_midi(np.maximum(hz, 1)))
    return contour(name, times, hz)
