"""Opening a sound file, with the decoder that its content calls for."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from sfmodel.audio.headers import ogg_links, understated
from sfmodel.audio.plain import MARKS, open_plain
from sfmodel.audio.source import Source
from sfmodel.audio.stream import Stream, check_duration, check_finite, check_rate
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, open_input
from sfmodel.runtime.spool import rereadable


def open_stream(
    path: PathLike | IO[bytes], start: float = 0.0, duration: float | None = None, *, track: int | None = None
) -> Stream:
    """Check a file's header, and return its sound from `start` for `duration` seconds, not yet decoded."""
    check_number("start", start, 0, 1e6)
    if duration is not None:
        check_number("duration", duration, 1e-3, 1e6)
    file = rereadable(path)
    path = str(file)
    source = _open(file, str(path), track)
    rate = check_rate(source.rate)
    seconds = max(source.seconds - start, 0.0)
    seconds = seconds if duration is None else min(seconds, duration)
    check_duration(seconds, str(path))

    def chunks() -> Iterator[np.ndarray]:
        wanted = np.inf if duration is None else max(1, round(duration * rate))
        given = 0
        for chunk in source.read(round(start * rate)):
            chunk = chunk[:, : int(min(chunk.shape[1], wanted - given))]
            given += chunk.shape[1]
            check_duration(given / rate, str(path))
            check_finite(chunk, str(path))
            yield chunk
            if given >= wanted:
                return
        if given == 0 and start > 0:
            raise InputError(
                f"start={start:g} s is past the end of {path}, which lasts {source.seconds:.2f} s: "
                "choose an earlier start."
            )
        if given == 0:
            raise InputError(f"{path} holds no samples: copy or export it again.")

    return Stream(rate, source.channels, seconds, chunks, source.speakers, source.tags)


def _open(path: PathLike, name: str, track: int | None) -> Source:
    from sfmodel.audio import chains, containers  # PyAV takes a moment to load

    with open_input(path) as handle:
        head, longer, links = handle.read(512), understated(handle), ogg_links(handle)
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<head")):
        raise InputError(f"{name} is a web page, not sound: download the recording itself.")
    whole = longer and head[:4] != b"FORM"
    if longer:
        outcome = "reading all of it" if whole else "the rest is left out. Export it again to mend that"
        warnings.warn(f"{name} holds more data than its header says: {outcome}.", stacklevel=2)
    if head[:4] in MARKS and not whole and track in (None, 1) and (source := open_plain(path, name)):
        return replace(source, **containers.labels(path))
    try:
        if links:
            return chains.open_ogg(path, name, track, links)
        return containers.open_container(path, name, track, **{"ignore_length": "1"} if whole else {})
    except containers.UNDECODABLE as error:
        if source := open_plain(path, name):
            return source
        raise InputError(
            f"{name} holds no sound that can be decoded: it is another kind of file, or damaged. "
            "Export it again as WAV, FLAC or MP3."
        ) from error
