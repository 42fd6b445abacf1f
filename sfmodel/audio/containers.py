"""Reading compressed sound and video with FFmpeg, through PyAV. Times are those that a player shows."""

import errno
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import av
import numpy as np

from sfmodel.audio.channels import WAVE
from sfmodel.audio.headers import flac_frame_number, mp3_is_cut
from sfmodel.audio.stream import CHUNK, Source, check_duration, skip, warn_truncated
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, open_input

UNDECODABLE = (av.FFmpegError, OSError, StopIteration)
_WITH_STATED_LENGTH = {
    "mov",
    "matroska",
    "flac",
    "asf",
    "avi",
    "wv",
    "ape",
    "tta",
    "tak",
    "caf",
    "flv",
    "mxf",
}
_WITH_TIMESTAMP_RESETS = {"mpegts", "mpeg", "ogg"}
_CODING_TAGS = (
    r"encoder|.*brand.*|minor_version|itun(smpb|norm)|(replaygain|r128)_.*|duration.*"
    r"|bps.*|number_of_.*|_statistics.*|handler_name|vendor_id|waveformat.*|id3v2_priv.*|tlen"
)
"""Tags that describe the file's coding, and so would be untrue of a stem."""
_NO_SOUND = rb"ID3|TAG|LYRICS|\0{32}"  # tags and padding, which some programs leave among the frames


class _Input:
    """A file for FFmpeg. A damaged header can ask for an impossible position, and PyAV would print that error."""

    def __init__(self, handle: BinaryIO) -> None:
        self._handle = handle
        self.read, self.tell = handle.read, handle.tell

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._handle.seek(offset, whence)
        except OSError:
            return -errno.EINVAL


@contextmanager
def _opened(path: PathLike, **options: str) -> Iterator[Any]:
    lenient: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    # A playlist is a "sound file" that names other files and addresses. Nothing but the handle is read.
    options["protocol_whitelist"] = "none"
    with open_input(path) as handle:
        file: Any = _Input(handle)
        with av.open(file, "r", container_options=options, **lenient) as container:
            yield container


def _kind(container: Any) -> str:
    return container.format.name.split(",")[0]


def labels(path: PathLike) -> dict[str, Any]:
    """The `speakers` and `tags` of a file that another decoder reads."""
    with suppress(*UNDECODABLE, IndexError, AttributeError), _opened(path) as container:
        track = container.streams.audio[0]
        return {"speakers": _speakers(track.codec_context.layout), "tags": _tags(container, track)}
    return {}


def _speakers(layout: Any) -> tuple[str, ...]:
    names = tuple(channel.name for channel in layout.channels) if layout.nb_channels > 2 else ()
    return names if len(set(names) & set(WAVE)) == len(names) else ()


def _tags(container: Any, track: Any) -> dict[str, str]:
    found = {**container.metadata, **(track.metadata if _kind(container) == "ogg" else {})}
    return {
        name.lower(): text.encode(errors="replace").decode()
        for name, text in found.items()
        if name.isascii() and not re.fullmatch(_CODING_TAGS, name.lower())
    }


def _choose(container: Any, name: str, track: int | None) -> int:
    """The index among the sound tracks of the one that is asked for, or else flagged as the default."""
    tracks = container.streams.audio
    if not tracks:
        raise InputError(f"{name} has no sound track: choose a sound file, or a video with sound.")
    if track is not None:
        check_number(f"{name}: track", track, 1, len(tracks), whole=True)
        return track - 1
    index = next((i for i, one in enumerate(tracks) if one.disposition & av.stream.Disposition.default), 0)
    if len(tracks) > 1:
        titles = (one.metadata.get("title") or one.language or "untitled" for one in tracks)
        listed = ", ".join(f"{number} {title!r}" for number, title in enumerate(titles, 1))
        warnings.warn(
            f"{name} has {len(tracks)} sound tracks ({listed}): using track {index + 1}, its default. "
            "Choose another with --track N, or load_audio(path, track=N).",
            stacklevel=2,
        )
    return index


def open_container(path: PathLike, name: str, track: int | None, **options: str) -> Source:
    """One sound track of a file. Raises one of `UNDECODABLE` if FFmpeg can make nothing of it."""
    with _opened(path, **options) as container:
        index = _choose(container, name, track)
        chosen = container.streams.audio[index]
        frame = next(_Reading(container, chosen).frames())
        tags = _tags(container, chosen)
        seconds = (container.duration or 0) / 1e6
        if chosen.duration and not container.streams.video:
            seconds = float(chosen.duration * chosen.time_base)
        if _kind(container) not in _WITH_STATED_LENGTH | _WITH_TIMESTAMP_RESETS:
            # FFmpeg only guesses the length of these from their first frames, so we add up the packets.
            with suppress(av.FFmpegError):
                ticks = sum(packet.duration or 0 for packet in container.demux(chosen))
                seconds = float(ticks * chosen.time_base) + frame.samples / frame.sample_rate
    rate, layout = frame.sample_rate, frame.layout

    def decode() -> Iterator[np.ndarray]:
        with _opened(path, **options) as container, open_input(path) as handle:
            reading = _Reading(container, container.streams.audio[index])
            yield from reading.samples(rate, layout, name)
            if reading.is_damaged() or (_kind(container) == "mp3" and mp3_is_cut(handle)):
                warn_truncated(name)

    return Source(
        rate, layout.nb_channels, seconds, lambda first: skip(decode(), first), _speakers(layout), tags
    )


def _wma_frame_samples(codec: str, rate: int) -> int:
    if rate <= 16000:
        return 512
    return 1024 if rate <= (32000 if codec == "wmav1" else 22050) else 2048


@dataclass
class _Reading:
    """One pass over a track, and what it shows of the file."""

    container: Any
    track: Any
    faults: int = 0
    reached: float = 0.0
    """The latest time in any track, in seconds."""
    padding: float = 0.0
    """The seconds at the end of the latest frame that its packet marks as padding."""

    def _packets(self) -> Iterator[Any]:
        """The packets of all tracks, with the timestamps of an old kind of FLAC corrected.

        Before FLAC had a flag for a variable block size, such files numbered each frame by its first sample.
        FFmpeg takes that for the number of the frame, and multiplies it by the block size.
        """
        is_flac = _kind(self.container) == "flac"
        counts_samples, next_sample = False, None
        for packet in self.container.demux():
            number = flac_frame_number(bytes(packet)) if is_flac and packet.stream is self.track else None
            if number is not None and (packet.duration or 0) > 1:
                counts_samples = counts_samples or number == next_sample
                next_sample = number + packet.duration
                if counts_samples:
                    packet.pts = packet.dts = number
            yield packet

    def frames(self) -> Iterator[Any]:
        """The frames that decode."""
        if self.track.codec_context is None:  # FFmpeg has no decoder for it, and PyAV 15 would crash
            return
        started = False
        try:
            for packet in self._packets():
                if packet.pts is not None:
                    end = (packet.pts + (packet.duration or 0)) * packet.time_base
                    self.reached = max(self.reached, float(end))
                if packet.stream is not self.track:
                    continue
                try:
                    for frame in packet.decode():
                        if packet.duration:
                            decoded_seconds = frame.samples / frame.sample_rate
                            self.padding = decoded_seconds - packet.duration * packet.time_base
                        started = True
                        yield frame
                except av.FFmpegError:
                    if started and not re.search(_NO_SOUND, bytes(packet)):
                        self.faults += 1
        except (av.FFmpegError, IndexError):  # PyAV has no place for a stream that begins midway
            self.faults += 1

    def is_damaged(self) -> bool:
        """Whether a frame was lost, or the file ended before the length that it states."""
        stated = (self.container.duration or 0) / 1e6 if _kind(self.container) in _WITH_STATED_LENGTH else 0
        return self.faults > 0 or self.reached < stated - 0.25

    def samples(self, rate: int, layout: Any, name: str) -> Iterator[np.ndarray]:
        """Chunks at one rate and layout, even if the stream changes its own, with silence where it has no sound."""
        held, length = np.zeros((layout.nb_channels, 0), np.float32), 0
        for piece in self._converted(rate, layout):
            if isinstance(piece, float):
                check_duration(length / rate + piece, name)
                count = round(piece * rate)
                pieces = (
                    np.zeros((len(held), min(CHUNK, count - i)), np.float32) for i in range(0, count, CHUNK)
                )
            else:
                pieces = (frame.to_ndarray().reshape(-1, len(held)).T for frame in piece)
            for chunk in pieces:  # the last samples wait, in case they are the encoder's padding
                length += chunk.shape[1]
                both = np.hstack([held, chunk])
                held = both[:, -4096:]
                if both.shape[1] > 4096:
                    yield both[:, :-4096]
        yield held[:, : max(1, held.shape[1] - self._excess(length, rate))]

    def _excess(self, length: int, rate: int) -> int:
        """The samples that pad the last frame of an MP4. Its last packet, or iTunes' tag, states the true length."""
        if _kind(self.container) != "mov":
            return 0
        gapless = re.match(
            r"\s*\w{8} \w{8} \w{8} ([\dA-Fa-f]{16})", self.container.metadata.get("iTunSMPB", "")
        )
        excess = length - int(gapless[1], 16) if gapless else round(self.padding * rate)
        return excess if 0 < excess < 4096 else 0

    def _converted(self, rate: int, layout: Any) -> Iterator[list[Any] | float]:
        """Lists of interleaved float frames, and the seconds of silence between them."""
        resampler: Any = None
        previous_form, due = None, None  # `due` is the time at which the next frame should start
        for frame in self.frames():
            start = (due or 0.0) if frame.pts is None else float(frame.pts * self.track.time_base)
            seconds = frame.samples / frame.sample_rate
            if -0.1 < start < 0.001 - seconds and _kind(self.container) == "matroska":
                continue  # the encoder's delay, which PyAV 15 does not drop by itself
            gap = self._lead(start, rate) if due is None else self._gap(start - due, seconds, rate)
            if due is None or gap or abs(start - due) > 1:
                due = start
            due += seconds
            form = (frame.format.name, frame.layout.name, frame.sample_rate)
            if form != previous_form or gap:
                previous_form = form
                if resampler:
                    yield resampler.resample(None)
                resampler = av.AudioResampler("flt", layout, rate, frame_size=CHUNK)
                yield float(gap)
            frame.pts = None
            yield resampler.resample(frame)
        if resampler:
            yield resampler.resample(None)

    def _lead(self, start: float, rate: int) -> float:
        """The silence to put first, so that times count from the start of the file."""
        others = [s for s in self.container.streams if s is not self.track and s.type in ("audio", "video")]
        late = start - max(self.container.start_time or 0, 0) / 1e6
        has_other_tracks = any(not s.disposition & av.stream.Disposition.attached_pic for s in others)
        lead = late if (has_other_tracks or _kind(self.container) == "mov") and late > 1.5e-3 else 0.0
        if _kind(self.container) == "mov" and not has_other_tracks and start > 0.1:
            lead = start  # the edit list begins with an empty edit, for which players wait
        codec = self.track.codec_context.name
        if codec in ("wmav1", "wmav2") and self.container.metadata.get("encoder", "").startswith("Lavf"):
            # FFmpeg's WMA decoder drops two frames of delay, where its own encoder adds only one.
            lead += _wma_frame_samples(codec, rate) / rate
        return lead

    def _gap(self, late: float, frame_seconds: float, rate: int) -> float:
        """The silence before a frame whose timestamp is `late` seconds late. Timestamps jitter, most in Ogg and WMA."""
        kind = _kind(self.container)
        jitter = 8192 / rate if kind in ("ogg", "asf") or self.track.codec_context.name == "vorbis" else 0.03
        restarted = kind in _WITH_TIMESTAMP_RESETS and late > 60
        return late if late > max(jitter, frame_seconds / 2) and not restarted else 0.0
