"""Reading sound files by their content: plain ones with soundfile, compressed ones and video with PyAV."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat, takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sfmodel.audio.stream import CHUNK, Stream, check_duration, check_finite, check_rate
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, as_path, open_input

_PLAIN = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"caff", b".snd", b"NIST")


@dataclass
class _Source:
    """A file's header, and `read(first)`, which yields its samples from sample `first` on."""

    rate: int
    channels: int
    seconds: float
    read: Callable[[int], Iterator[np.ndarray]]


def open_stream(path: PathLike, start: float = 0.0, duration: float | None = None) -> Stream:
    """Check a file's header, and return its sound from `start` for `duration` seconds, not yet decoded."""
    path = as_path(path)
    check_number("start", start, 0, 1e6)
    if duration is not None:
        check_number("duration", duration, 1e-3, 1e6)
    source = _open_plain(path) or _open_compressed(path)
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

    return Stream(rate, source.channels, seconds, chunks)


def _warn_truncated(path: Path) -> None:
    warnings.warn(f"{path} is truncated or damaged: using the sound that is there.", stacklevel=2)


def _sound_file(path: Path) -> soundfile.SoundFile:
    """By descriptor. A file object is read through a callback, in which Ctrl-C would pass for the file's end."""
    with open_input(path) as handle:
        return soundfile.SoundFile(os.dup(handle.fileno()))


def _open_plain(path: Path, *, anything: bool = False) -> _Source | None:
    with open_input(path) as handle:
        if not anything and handle.read(4) not in _PLAIN:
            return None
    try:
        with _sound_file(path) as info:
            log = info.extra_info
    except soundfile.SoundFileError:
        return None
    if info.frames == 0 or "MPEG" in info.subtype:  # a recorder that never closed the header, or MP3 in WAV
        return None
    # libsndfile shortens a size that the file cannot hold, and says so only in its log.
    sizes = re.findall(r"(?:data|SSND|Riff size|riff) *: (\d+) \(should be (\d+)\)", log)
    truncated = any(int(real) + 1 < int(stated) and int(stated) != 2**32 - 1 for stated, real in sizes)

    def read(first: int) -> Iterator[np.ndarray]:
        if truncated:
            _warn_truncated(path)
        with _sound_file(path) as sound:
            position = sound.seek(min(first, sound.frames)) if sound.seekable() else 0
            pieces = (sound.read(CHUNK, "float32", always_2d=True).T for _ in repeat(None))
            yield from _skip(takewhile(np.size, pieces), first - position)

    return _Source(info.samplerate, info.channels, info.frames / info.samplerate, read)


def _skip(chunks: Iterator[np.ndarray], count: int) -> Iterator[np.ndarray]:
    for chunk in chunks:
        if count < chunk.shape[1]:
            yield chunk[:, max(count, 0) :]
        count -= chunk.shape[1]


def _container(handle: BinaryIO) -> Any:
    import av

    # A playlist is a "sound file" that names other files and addresses. Nothing but the handle is read.
    return av.open(handle, "r", container_options={"protocol_whitelist": "none"}, metadata_errors="ignore")


def _open_compressed(path: Path) -> _Source:
    import av

    with open_input(path) as handle:
        head = handle.read(512).lstrip(b"\xef\xbb\xbf \t\r\n").lower()
        if head.startswith((b"<!doctype", b"<html", b"<?xml", b"<head")):
            raise InputError(f"{path} is a web page, not sound: download the recording itself.")
        handle.seek(0)
        try:
            with _container(handle) as container:
                if not container.streams.audio:
                    raise InputError(
                        f"{path} has no sound track: choose a sound file, or a video with sound."
                    )
                track = container.streams.audio[0]
                seconds = _stated_seconds(container, track)
                frame = next(_frames(container, track, []))
        except (av.FFmpegError, OSError, StopIteration) as error:
            if source := _open_plain(path, anything=True):
                return source
            raise InputError(
                f"{path} holds no sound that can be decoded: it is another kind of file, or damaged. "
                "Export it again as WAV, FLAC or MP3."
            ) from error
    rate, layout = frame.sample_rate, frame.layout
    return _Source(rate, layout.nb_channels, seconds, lambda first: _skip(_decode(path, rate, layout), first))


def _stated_seconds(container: Any, track: Any) -> float:
    if track.duration:
        return float(track.duration * track.time_base)
    return (container.duration or 0) / 1e6


def _frames(container: Any, track: Any, faults: list[Exception]) -> Iterator[Any]:
    """The frames that decode. Errors go to `faults`."""
    import av

    try:
        for packet in container.demux(track):
            try:
                yield from packet.decode()
            except av.FFmpegError as error:
                faults.append(error)
    except av.FFmpegError as error:
        faults.append(error)


def _lead(container: Any, track: Any, rate: int) -> int:
    """The samples of silence to put first, so that times count from the start of the file."""
    late = float((track.start_time or 0) * track.time_base) - (container.start_time or 0) / 1e6
    lead = round(late * rate) if container.streams.video and late > 1e-3 else 0  # sound after the picture
    if track.codec_context.name in ("wmav1", "wmav2") and container.metadata.get("encoder", "").startswith(
        "Lavf"
    ):
        # FFmpeg's WMA decoder drops two frames of delay, where its own encoder adds only one.
        low = 32000 if track.codec_context.name == "wmav1" else 22050
        lead += 512 if rate <= 16000 else 1024 if rate <= low else 2048
    return lead


def _decode(path: Path, rate: int, layout: Any) -> Iterator[np.ndarray]:
    faults: list[Exception] = []
    with open_input(path) as handle, _container(handle) as container:
        track = container.streams.audio[0]
        lead = _lead(container, track, rate)
        check_duration(lead / rate, str(path))
        for done in range(0, lead, CHUNK):
            yield np.zeros((layout.nb_channels, min(CHUNK, lead - done)), np.float32)
        length = lead
        for frame in _as_floats(_frames(container, track, faults), rate, layout):
            length += frame.samples
            yield frame.to_ndarray().reshape(-1, layout.nb_channels).T
        stated = _stated_seconds(container, track)
        if faults or length / rate < stated - 0.25 or (container.format.name == "ogg" and _cut_ogg(handle)):
            _warn_truncated(path)


def _as_floats(frames: Iterator[Any], rate: int, layout: Any) -> Iterator[Any]:
    """Interleaved float frames at one rate and layout, even if the stream changes its own on the way."""
    import av

    resampler, form = None, None
    for frame in frames:
        if form != (form := (frame.format.name, frame.layout.name, frame.sample_rate)):
            if resampler:
                yield from resampler.resample(None)
            resampler = av.AudioResampler("flt", layout, rate, frame_size=CHUNK)
        frame.pts = None
        yield from resampler.resample(frame)  # type: ignore[union-attr]
    if resampler:
        yield from resampler.resample(None)


def _cut_ogg(handle: BinaryIO) -> bool:
    """Ogg states no length, but flags its last page."""
    handle.seek(max(0, handle.seek(0, 2) - 2**17))
    tail = handle.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return True
    return len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
