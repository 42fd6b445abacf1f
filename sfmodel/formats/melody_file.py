"""Opening a melody file, with the reader that its content calls for."""

import bz2
import gzip
import re
import zlib
from typing import Any

from sfmodel.formats.arrays import Contour, NoteList
from sfmodel.formats.jams import read_jams
from sfmodel.formats.midi import read_midi
from sfmodel.formats.musicxml.read import ROOT, read_musicxml, unpacked_score
from sfmodel.formats.pitch_table import read_pitch_table
from sfmodel.formats.praat import read_praat
from sfmodel.formats.svl import read_svl
from sfmodel.formats.text_table import decoded, parse_table
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, open_input

ENDINGS = (
    *(".csv", ".txt", ".tsv", ".f0", ".lab", ".jams", ".svl", ".pitchtier"),
    *(".mid", ".midi", ".musicxml", ".mxl"),
)
"""How melody files are told from others in a folder. Of two with one name, the earlier ending counts."""
_LARGEST = 2**28  # bytes: several times the text of three hours


def read_melody(path: PathLike, unit: str | None = None, track: int | None = None) -> Contour | NoteList:
    """The frames or the notes in a file of any kind that `load_melody` lists."""
    if unit is not None:
        check_choice("unit", unit, ("hz", "midi"))
    with open_input(path) as handle:
        unpack: Any = {b"BZh": bz2.open, b"\x1f\x8b\x08": gzip.open}.get(handle.peek(3)[:3])
        try:
            data = (unpack(handle) if unpack else handle).read(_LARGEST + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged archive: save it again.") from error
    if data.startswith(b"PK\3\4"):
        data = unpacked_score(path, data, _LARGEST) or data
    # RIFF and MacBinary put a header of their own before MIDI's.
    if data.startswith(b"MThd") or data[8:12] == b"RMID" or b"MThd\0\0\0" in data[:1024]:
        return read_midi(path, data, track)
    if data.startswith(b"ooBinaryFile"):
        return read_praat(path, data, data[:120].decode("latin-1"))
    text = decoded(path, data)
    if len(data) > _LARGEST:
        raise InputError(f"{path} is far too large for a melody: export the pitch track alone.")
    if "ooTextFile" in text[:60]:
        return read_praat(path, data, text)
    if text.lstrip().startswith("<") and re.search(r"<sv[\s>]", text[:500]):
        return read_svl(path, text, track, unit)
    if ROOT.search(text[:20_000]):
        return read_musicxml(path, text, track)
    if text.lstrip().startswith("{"):
        return read_jams(path, text, track)
    return read_pitch_table(parse_table(path, text), unit)
