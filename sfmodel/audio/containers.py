"""Reading with PyAV: compressed sound and video, on the clock that a player shows."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import av
import numpy as np

from sfmodel.audio.headers import mp3_is_cut
from sfmodel.audio.source import Source, skip, warn_truncated
from sfmodel.audio.speakers import WAVE
from sfmodel.audio.stream import CHUNK, check_duration
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, open_input

UNDECODABLE = (av.FFmpegError, OSError, StopIteration)
_STATE_THEIR_LENGTH = {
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
_RESTART_THEIR_CLOCK = {"mpegts", "mpeg", "ogg"}
_OF_THE_CODING = (
    r"encoder|.*brand.*|minor_version|itun(smpb|norm)|(replaygain|r128)_.*|duration.*"
    r"|bps.*|number_of_.*|_statistics.*|handler_name|vendor_id|waveformat.*|id3v2_priv.*|tlen"
)
"""Tags that would be untrue of a stem."""
_NO_SOUND = rb"ID3|TAG|LYRICS|\0{32}"  # tags and padding, which some programs leave among the frames


@contextmanager
def _opened(path: PathLike, **options: str) -> Iterator[Any]:
    lenient: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    # A playlist is a "sound file" that names other files and addresses. Nothing but the handle is read.
    options["protocol_whitelist"] = "none"
    with open_input(path) as handle, av.open(handle, "r", container_options=options, **lenient) as container:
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
        if name.isascii() and not re.fullmatch(_OF_THE_CODING, name.lower())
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
        frame, tags = next(_Reading(container, chosen).frames()), _tags(container, chosen)
        seconds = (container.duration or 0) / 1e6
        if chosen.duration and not container.streams.video:
            seconds = float(chosen.duration * chosen.time_base)
        if (
            _kind(container) not in _STATE_THEIR_LENGTH | _RESTART_THEIR_CLOCK
        ):  # a guess from the first frames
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


@dataclass
class _Reading:
    """One pass over a track, and what it shows of the file."""

    container: Any
    track: Any
    faults: int = 0
    reached: float = 0.0
    """The latest time in any track, in seconds."""
    padding: float = 0.0
    """The seconds at the end of the latest frame that its packet disowns."""

    def frames(self) -> Iterator[Any]:
        """The frames that decode."""
        started = False
        try:
            for packet in self.container.demux():
                if packet.pts is not None:
                    self.reached = max(
                        self.reached, float((packet.pts + (packet.duration or 0)) * packet.time_base)
                    )
                if packet.stream is not self.track:
                    continue
                try:
                    for frame in packet.decode():
                        if packet.duration:
                            self.padding = (
                                frame.samples / frame.sample_rate - packet.duration * packet.time_base
                            )
                        started = True
                        yield frame
                except av.FFmpegError:
                    self.faults += started and not re.search(_NO_SOUND, bytes(packet))
        except (av.FFmpegError, IndexError):  # PyAV has no place for a stream that begins midway
            self.faults += 1

    def is_damaged(self) -> bool:
        """Whether a frame was lost, or the file ended before the length that it states."""
        stated = (self.container.duration or 0) / 1e6 if _kind(self.container) in _STATE_THEIR_LENGTH else 0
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
                length, both = length + chunk.shape[1], np.hstack([held, chunk])
                held = both[:, -4096:]
                if both.shape[1] > 4096:
                    yield both[:, :-4096]
        yield held[:, : max(1, held.shape[1] - self._excess(length, rate))]

    def _excess(self, length: int, rate: int) -> int:
        """MP4 fills its last frame, and states the true length: in that packet, or in iTunes' tag."""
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
        form, due = None, None
        for frame in self.frames():
            start = due or 0.0 if frame.pts is None else float(frame.pts * self.track.time_base)
            seconds = frame.samples / frame.sample_rate
            if -0.1 < start < 0.001 - seconds and _kind(self.container) == "matroska":
                continue  # the encoder's run-in, which PyAV 15 does not drop by itself
            gap = self._lead(start, rate) if due is None else self._gap(start - due, seconds, rate)
            due = (start if due is None or gap or abs(start - due) > 1 else due) + seconds
            if form != (form := (frame.format.name, frame.layout.name, frame.sample_rate)) or gap:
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
        moving = any(not s.disposition & av.stream.Disposition.attached_pic for s in others)
        lead = late if (moving or _kind(self.container) == "mov") and late > 1.5e-3 else 0.0
        if (
            _kind(self.container) == "mov" and not moving and start > 0.1
        ):  # an empty edit, which players wait out
            lead = start
        codec = self.track.codec_context.name
        if codec in ("wmav1", "wmav2") and self.container.metadata.get("encoder", "").startswith("Lavf"):
            # FFmpeg's WMA decoder drops two frames of delay, where its own encoder adds only one.
            low = 32000 if codec == "wmav1" else 22050
            lead += (512 if rate <= 16000 else 1024 if rate <= low else 2048) / rate
        return lead

    def _gap(self, late: float, frame_seconds: float, rate: int) -> float:
        """The silence before a frame that is stamped `late`. Stamps jitter, most of all in Ogg and WMA."""
        kind = _kind(self.container)
        jitter = 8192 / rate if kind in ("ogg", "asf") or self.track.codec_context.name == "vorbis" else 0.03
        restarted = kind in _RESTART_THEIR_CLOCK and late > 60
        return late if late > max(jitter, frame_seconds / 2) and not restarted else 0.0
