"""Encoding sound into an open file. The same samples always give the same bytes."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
import soundfile

from sfmodel.audio.headers import ogg_pages
from sfmodel.audio.speakers import in_wave_order, vorbis_order
from sfmodel.audio.stream import CHUNK, Stream
from sfmodel.runtime.errors import InputError, check_choice

Write = Callable[[np.ndarray], None]
_CODECS: dict[str, dict[int | None, str]] = {  # by bits; the first is the default
    "wav": {32: "pcm_f32le", 24: "pcm_s24le", 16: "pcm_s16le"},
    "flac": {24: "flac", 16: "flac"},
    "aiff": {24: "pcm_s24be", 16: "pcm_s16be"},
    "ogg": {None: "vorbis"},
    "mp3": {None: "libmp3lame"},
}
FORMATS = {".wav": "wav", ".flac": "flac", ".aiff": "aiff", ".aif": "aiff", ".ogg": "ogg", ".mp3": "mp3"}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_VORBIS_TAGS = ("title", "artist", "album", "date", "genre", "comment", "copyright", "license", "tracknumber")


@dataclass(frozen=True)
class Coding:
    """A container, and the bits of a sample in it; `None` for a lossy one."""

    container: str
    bits: int | None

    @classmethod
    def of(cls, ending: str, bits: int | None, like: Stream) -> "Coding":
        """The coding for a file name's ending, if it can hold a sound with the rate and speakers of `like`."""
        check_choice("ending for a sound file", ending.lower(), FORMATS)
        container = FORMATS[ending.lower()]
        depths = list(_CODECS[container])
        if bits is not None and bits not in depths:
            remedy = f"give {' or '.join(map(str, depths))}" if depths[0] else "leave it out"
            raise InputError(f"bits={bits!r} does not go with {ending}: {remedy}.")
        fits = {
            "flac": like.channels <= 8 and like.rate <= 655_350,
            "mp3": like.channels <= 2 and like.rate in _MP3_RATES,
            "ogg": 8000 <= like.rate <= 192_000 and vorbis_order(like.channels, like.speakers) is not None,
        }
        if not fits.get(container, True):
            speakers = f" ({' '.join(like.speakers)})" if like.speakers else ""
            raise InputError(
                f"{container.upper()} cannot hold {like.channels} channel(s){speakers} at {like.rate} Hz: "
                "save as .wav instead."
            )
        return cls(container, depths[0] if bits is None else bits)


class _Sink:
    """A file for an encoder, which would lose an error in its callbacks. `check` raises the first."""

    def __init__(self, handle: BinaryIO) -> None:
        self.handle = handle
        self.error: BaseException | None = None

    def _call(self, method: Callable[..., Any], *arguments: Any, otherwise: Any) -> Any:
        try:
            return otherwise if self.error else method(*arguments)
        except BaseException as error:
            self.error = error
            return otherwise

    def write(self, data: bytes) -> int:
        return self._call(self.handle.write, data, otherwise=len(data))

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._call(self.handle.seek, offset, whence, otherwise=max(offset, 0))

    def tell(self) -> int:
        return self._call(self.handle.tell, otherwise=0)

    def check(self) -> None:
        if self.error:
            raise self.error


@contextmanager
def encoder(handle: BinaryIO, coding: Coding, like: Stream) -> Iterator[Write]:
    """Yield a function that appends samples (channels, n). Rate, speakers and tags are those of `like`."""
    sink = _Sink(handle)
    with _vorbis(sink, like) if coding.container == "ogg" else _ffmpeg(sink, coding, like) as append:

        def write(samples: np.ndarray) -> None:
            for start in range(0, samples.shape[1], CHUNK):
                append(samples[:, start : start + CHUNK])
                sink.check()

        yield write
    sink.check()
    if coding.container == "ogg":
        _renumber(handle)
    handle.flush()


@contextmanager
def _ffmpeg(sink: Any, coding: Coding, like: Stream) -> Iterator[Write]:
    import av

    speakers = in_wave_order(like.speakers)
    order = [like.speakers.index(name) for name in speakers] or slice(None)
    layout = "+".join(speakers) or {1: "mono", 2: "stereo"}.get(like.channels, f"{like.channels} channels")
    kind = {16: "s16", 24: "s32"}.get(coding.bits or 0, "flt")
    options = {"fflags": "+bitexact"} | {"wav": {"rf64": "auto"}, "aiff": {"write_id3v2": "1"}}.get(
        coding.container, {}
    )
    with av.open(sink, "w", coding.container, container_options=options) as container:
        container.metadata.update(like.tags)
        track: Any = container.add_stream(
            _CODECS[coding.container][coding.bits], like.rate, {"flags": "+bitexact"}
        )
        track.codec_context.layout, track.codec_context.format = layout, kind if coding.bits else "fltp"
        track.codec_context.time_base = Fraction(1, like.rate)
        if coding.bits is None:
            track.codec_context.bit_rate = (
                128_000 if like.rate >= 32000 else 64_000 if like.rate >= 16000 else 32_000
            ) * like.channels
        done = 0

        def append(samples: np.ndarray) -> None:
            nonlocal done
            packed = _quantised(samples[order].T.reshape(1, -1), coding.bits)
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(packed), kind, layout)
            frame.sample_rate, frame.pts, done = like.rate, done, done + samples.shape[1]
            container.mux(track.encode(frame))

        yield append
        container.mux(track.encode(None))


def _quantised(samples: np.ndarray, bits: int | None) -> np.ndarray:
    if bits not in (16, 24):
        return samples
    steps = np.rint(samples * 2.0 ** (bits - 1)).clip(max=2 ** (bits - 1) - 1)
    return steps.astype(np.int16) if bits == 16 else steps.astype(np.int32) << 8


@contextmanager
def _vorbis(sink: Any, like: Stream) -> Iterator[Write]:
    """By libsndfile, since PyAV comes without libvorbis."""
    order, tags = (
        vorbis_order(like.channels, like.speakers),
        {"tracknumber": like.tags.get("track"), **like.tags},
    )
    with soundfile.SoundFile(sink, "w", like.rate, like.channels, "VORBIS", format="OGG") as sound:
        for name in filter(tags.get, _VORBIS_TAGS):
            setattr(sound, name, tags[name])
        yield lambda samples: sound.write(samples[order].T)


_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _renumber(handle: BinaryIO) -> None:
    """Replace an Ogg stream's random serial number by one made from its content."""

    def pages() -> Iterator[tuple[int, bytearray]]:
        for start, stop, _ in found:
            handle.seek(start)
            yield start, bytearray(handle.read(stop - start))

    found, serial = ogg_pages(handle), 0
    for _, page in pages():
        serial = zlib.crc32(page[26:], serial)
    for start, page in pages():
        page[14:18], page[22:26] = serial.to_bytes(4, "little"), bytes(4)
        mirrored = (
            zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        )  # Ogg's CRC is zlib's, bits reversed
        page[22:26] = mirrored.to_bytes(4, "big").translate(_MIRRORED)
        handle.seek(start)
        handle.write(page[:27])
