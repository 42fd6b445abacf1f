"""The layers (.svl) and sessions (.sv, .ton) of Sonic Visualiser and Tony."""

from xml.etree import ElementTree

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.formats.arrays import Contour, NoteList, choose, contour, note_list
from sfmodel.runtime.errors import InputError


def read_svl(name: object, text: str, track: int | None, unit: str | None) -> Contour | NoteList:
    """A layer of pitches or of notes. Of a session with one of each, the pitches."""
    try:
        root = ElementTree.fromstring(text[text.index("<sv") :])  # without the prologue, so without entities
        points = {dataset.get("id"): dataset.findall("point") for dataset in root.iter("dataset")}
        models = [
            m for m in root.iter("model") if m.get("dimensions") in ("2", "3") and m.get("dataset") in points
        ]
        models = [model for model in models if points[model.get("dataset")]] or models[:1]
        parts = {i: (m.get("name") or m.get("subtype") or "pitches", m) for i, m in enumerate(models, 1)}
        model = choose(name, parts, track, [i for i, (_, m) in parts.items() if m.get("dimensions") == "2"])
        rows = [
            (p.attrib["frame"], p.attrib["value"], p.get("duration", 0)) for p in points[model.get("dataset")]
        ]
        frames, values, lengths = np.array(rows, float).reshape(-1, 3).T
        seconds = 1 / float(model.attrib["sampleRate"])
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"{name} is damaged, or no layer of pitches: export the pitch track again."
        ) from error
    stated = unit or model.get("units", "").lower()
    if "midi" in stated:
        values = np.sign(values) * midi_to_hz(np.abs(values))
    elif stated != "hz" and (stated or 0 < values.max(initial=0) < 128):
        raise InputError(
            f"{name} has values in {stated or 'no unit'}, not Hz: pass unit='hz' or unit='midi'."
        )
    if model.get("dimensions") == "2":
        return contour(name, frames * seconds, values)
    return note_list(name, frames * seconds, (frames + lengths) * seconds, hz_to_midi(np.maximum(values, 1)))
