"""Reading with libsndfile: uncompressed formats, and Ogg Vorbis, whose ends it alone gets right."""

import os
import re
from collections.abc import Iterator
from itertools import repeat, takewhile

import numpy as np
import soundfile

from sfmodel.audio.source import Source, skip, warn_truncated
from sfmodel.audio.speakers import vorbis_order
from sfmodel.audio.stream import CHUNK
from sfmodel.runtime.files import PathLike, open_input

MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"caff", b".snd", b"NIST")
"""How the uncompressed formats begin."""


def _sound_file(path: PathLike) -> soundfile.SoundFile:
    """By descriptor. A file object is read through a callback, in which Ctrl-C would pass for the file's end."""
    with open_input(path) as handle:
        return soundfile.SoundFile(os.dup(handle.fileno()))


def open_plain(path: PathLike, name: str) -> Source | None:
    """The file's sound, or `None` if libsndfile is not the one to read it."""
    try:
        with _sound_file(path) as info:
            log = info.extra_info
    except soundfile.SoundFileError:
        return None
    if not 0 < info.frames < 2**62 or "MPEG" in info.subtype:  # a header never closed, or MP3 in WAV
        return None
    # libsndfile shortens a size that the file cannot hold, and says so only in its log.
    sizes = re.findall(r"(?:data|SSND|Riff size|riff) *: (\d+) \(should be (\d+)\)", log)
    unknown = range(2**31 - 2**25, 2**31 + 1), range(2**32 - 2**12, 2**64)  # what a program writes to a pipe
    truncated = any(
        int(real) + 1 < int(stated) and not any(int(stated) in marks for marks in unknown)
        for stated, real in sizes
    )
    ogg = info.format == "OGG"
    order = np.argsort(vorbis_order(info.channels, ()) or []) if ogg else slice(None)

    def read(first: int) -> Iterator[np.ndarray]:
        with _sound_file(path) as sound:
            done = sound.seek(min(first, sound.frames)) if sound.seekable() and not ogg else 0
            if truncated:
                warn_truncated(name)
            pieces = (sound.read(CHUNK, "float32", always_2d=True).T[order] for _ in repeat(None))
            for piece in takewhile(np.size, pieces):
                yield from skip(iter([piece]), first - done)
                done += piece.shape[1]
            if ogg and done < sound.frames - sound.samplerate // 100:
                warn_truncated(name)

    return Source(info.samplerate, info.channels, info.frames / info.samplerate, read)
