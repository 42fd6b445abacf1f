"""Opening a sound file, with the decoder that its content calls for.

libsndfile reads the uncompressed formats, and Ogg Vorbis, whose start and end only it gets right. FFmpeg reads
the rest, in `containers`. That module is imported only where it is used, because PyAV is slow to load.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np
import soundfile

from sfmodel.audio.channels import vorbis_order
from sfmodel.audio.headers import Link, joined_files, ogg_links, understated
from sfmodel.audio.stream import (
    CHUNK,
    MAX_CHANNELS,
    Source,
    Stream,
    check_duration,
    check_finite,
    check_rate,
    skip,
    warn_truncated,
)
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, open_input
from sfmodel.runtime.spool import Spooled, rereadable

MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"caff", b".snd", b"NIST")
"""How the uncompressed formats begin."""
_UNKNOWN_SIZES = (range(2**31 - 2**25, 2**31 + 1), range(2**32 - 2**12, 2**64))
"""What programs state as the size of the sound when they write to a pipe."""


def open_stream(
    path: PathLike | IO[bytes], start: float = 0.0, duration: float | None = None, *, track: int | None = None
) -> Stream:
    """Check a file's header, and return its sound without decoding it yet.

    Parameters
    ----------
    path : str, Path or file object
        `"-"` is standard input.
    start, duration : float
        The excerpt, in seconds. By default, all of the file.
    track : int, optional
        Which of several sound tracks to read, counted from 1.

    Returns
    -------
    Stream
    """
    check_number("start", start, 0, 1e6)
    if duration is not None:
        check_number("duration", duration, 1e-3, 1e6)
    file = rereadable(path)
    name = str(file)
    source = _open(file, name, track)
    rate = source.rate
    seconds = max(source.seconds - start, 0.0)
    seconds = seconds if duration is None else min(seconds, duration)
    check_duration(seconds, name)

    def chunks() -> Iterator[np.ndarray]:
        wanted = np.inf if duration is None else max(1, round(duration * rate))
        given = 0
        for chunk in source.read(round(start * rate)):
            chunk = chunk[:, : int(min(chunk.shape[1], wanted - given))]
            given += chunk.shape[1]
            check_duration(given / rate, name)
            check_finite(chunk, name)
            yield chunk
            if given >= wanted:
                return
        if given == 0 and start > 0:
            raise InputError(
                f"start={start:g} s is past the end of {name}, which lasts {source.seconds:.2f} s: "
                "choose an earlier start."
            )
        if given == 0:
            raise InputError(f"{name} holds no samples: copy or export it again.")

    return Stream(rate, source.channels, seconds, chunks, source.speakers, source.tags)


def _open(path: PathLike, name: str, track: int | None) -> Source:
    """The sound of a file, which may be several files that were joined end to end."""
    with open_input(path) as handle:
        spans = joined_files(handle)
    if len(spans) == 1:
        return _open_one(path, name, track)
    sources = []
    for start, stop in spans:
        with suppress(InputError):
            sources.append(_open_one(_copy_of(path, name, start, stop), name, track))
    if not sources:
        return _open_one(path, name, track)  # which names the cause
    warnings.warn(f"{name} is {len(spans)} files joined end to end: reading all of them.", stacklevel=2)
    return _concatenated(sources, name, damaged=len(sources) < len(spans))


def _open_one(path: PathLike, name: str, track: int | None) -> Source:
    source = _try_decoders(path, name, track)
    _check_header(source, name)
    return source


def _check_header(source: Source, name: str) -> None:
    try:
        check_rate(source.rate)
        check_number("The number of channels", source.channels, 1, MAX_CHANNELS)
    except InputError as error:
        raise InputError(f"{name} has a damaged or unusual header. {error}") from error


def _try_decoders(path: PathLike, name: str, track: int | None) -> Source:
    from sfmodel.audio import containers

    with open_input(path) as handle:
        head = handle.read(512)
        longer_than_stated = understated(handle)
        links = ogg_links(handle)
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<head")):
        raise InputError(f"{name} is a web page, not sound: download the recording itself.")
    ignore_length = longer_than_stated and head[:4] != b"FORM"  # FFmpeg can do that for WAV, but not for AIFF
    if longer_than_stated:
        outcome = (
            "reading all of it" if ignore_length else "the rest is left out. Export it again to mend that"
        )
        warnings.warn(f"{name} holds more data than its header says: {outcome}.", stacklevel=2)
    if head[:4] in MARKS and not ignore_length and track in (None, 1):
        source = open_plain(path, name)
        if source:
            return replace(source, **containers.labels(path))
    try:
        if links:
            return open_ogg(path, name, track, links)
        options = {"ignore_length": "1"} if ignore_length else {}
        return containers.open_container(path, name, track, **options)
    except containers.UNDECODABLE as error:
        source = open_plain(path, name)
        if source:
            return source
        raise InputError(
            f"{name} holds no sound that can be decoded: it is another kind of file, or damaged. "
            "Export it again as WAV, FLAC or MP3."
        ) from error


def _copy_of(path: PathLike, name: str, start: int, stop: int) -> Spooled:
    """A temporary file with the bytes from `start` to `stop`."""
    with open_input(path) as handle:
        handle.seek(start)
        return Spooled(handle, name, stop - start)


def _concatenated(sources: list[Source], name: str, *, damaged: bool) -> Source:
    """The sources one after another, at the first one's rate and with the most channels that any has."""
    first = sources[0]
    widest = max(sources, key=lambda source: source.channels)

    def chunks() -> Iterator[np.ndarray]:
        for source in sources:
            stream = Stream(source.rate, source.channels, source.seconds, partial(source.read, 0))
            for chunk in stream.resampled(first.rate).chunks():
                if len(chunk) == 1 and widest.channels == 2:
                    yield chunk.repeat(2, axis=0)
                else:
                    yield np.pad(chunk, ((0, widest.channels - len(chunk)), (0, 0)))
        if damaged:
            warn_truncated(name)

    seconds = sum(source.seconds for source in sources)
    return Source(
        first.rate, widest.channels, seconds, lambda at: skip(chunks(), at), widest.speakers, first.tags
    )


def open_ogg(path: PathLike, name: str, track: int | None, links: list[Link]) -> Source:
    """The sound of all the links of an Ogg file, one after another."""
    from sfmodel.audio import containers

    def open_link(link: Link) -> Source:
        file = path if len(links) == 1 else _copy_of(path, name, link.start, link.stop)
        intact = link.streams == 1 and link.ended and not link.holes
        source = open_plain(file, name) if link.vorbis and intact and track in (None, 1) else None
        if source:
            return replace(source, **containers.labels(file))
        return containers.open_container(file, name, track)

    sources = []
    for link in links:
        with suppress(*containers.UNDECODABLE):
            sources.append(open_link(link))
    if not sources:
        sources.append(containers.open_container(path, name, track))
    for source in sources:
        _check_header(source, name)
    damaged = len(sources) < len(links) or not links[-1].ended or (len(links) == 1 and links[0].holes)
    return _concatenated(sources, name, damaged=damaged)


def _sound_file(path: PathLike) -> soundfile.SoundFile:
    """Open by descriptor. A file object is read through a callback, in which Ctrl-C would pass for its end."""
    with open_input(path) as handle:
        return soundfile.SoundFile(os.dup(handle.fileno()))


def _is_cut_short(log: str) -> bool:
    """Whether libsndfile shortened a size that the file cannot hold. It says so only in its log."""
    for stated, real in re.findall(r"(?:data|SSND|Riff size|riff) *: (\d+) \(should be (\d+)\)", log):
        unknown = any(int(stated) in sizes for sizes in _UNKNOWN_SIZES)
        if int(real) + 1 < int(stated) and not unknown:
            return True
    return False


def open_plain(path: PathLike, name: str) -> Source | None:
    """The file's sound as libsndfile reads it, or `None` if FFmpeg should read it."""
    try:
        with _sound_file(path) as info:
            truncated = _is_cut_short(info.extra_info)
    except soundfile.SoundFileError:
        return None
    if (
        not 0 < info.frames < 2**62 or "MPEG" in info.subtype
    ):  # a header that was never finished, or MP3 in WAV
        return None
    is_ogg = info.format == "OGG"
    order = np.argsort(vorbis_order(info.channels, ()) or []) if is_ogg else slice(None)

    def read(first: int) -> Iterator[np.ndarray]:
        with _sound_file(path) as sound:
            position = 0
            try:
                if first and sound.seekable() and not is_ogg:
                    position = sound.seek(min(first, sound.frames))
                if truncated:
                    warn_truncated(name)
                while True:
                    chunk = sound.read(CHUNK, "float32", always_2d=True).T[order]
                    if chunk.size == 0:
                        break
                    yield from skip(iter([chunk]), first - position)
                    position += chunk.shape[1]
                lost = is_ogg and position < sound.frames - sound.samplerate // 100
            except soundfile.SoundFileError:
                lost = True
            if lost:
                warn_truncated(name)

    return Source(info.samplerate, info.channels, info.frames / info.samplerate, read)
