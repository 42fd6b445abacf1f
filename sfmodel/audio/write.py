"""Writing sound: whole or not at all, and never clipped. The same samples always give the same bytes."""

import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
import soundfile

from sfmodel.audio.channels import in_wave_order, vorbis_order
from sfmodel.audio.headers import ogg_pages
from sfmodel.audio.stream import CHUNK, Stream
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, as_path, whole_file

Write = Callable[[np.ndarray], None]
_CODECS: dict[str, dict[int | None, str]] = {  # by bits; the first is the default
    "wav": {32: "pcm_f32le", 24: "pcm_s24le", 16: "pcm_s16le"},
    "flac": {24: "flac", 16: "flac"},
    "aiff": {24: "pcm_s24be", 16: "pcm_s16be"},
    "ogg": {None: "vorbis"},
    "mp3": {None: "libmp3lame"},
}
FORMATS = {".wav": "wav", ".flac": "flac", ".aiff": "aiff", ".aif": "aiff", ".ogg": "ogg", ".mp3": "mp3"}
_CONTAINER_OPTIONS = {"wav": {"rf64": "auto"}, "aiff": {"write_id3v2": "1"}}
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
    """A file that keeps its first error for `check` to raise, since an encoder's callbacks would lose it."""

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
    backend = _vorbis(sink, like) if coding.container == "ogg" else _ffmpeg(sink, coding, like)
    with backend as append:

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
    options = {"fflags": "+bitexact", **_CONTAINER_OPTIONS.get(coding.container, {})}
    with av.open(sink, "w", coding.container, container_options=options) as container:
        container.metadata.update(like.tags)
        track: Any = container.add_stream(
            _CODECS[coding.container][coding.bits], like.rate, {"flags": "+bitexact"}
        )
        track.codec_context.layout, track.codec_context.format = layout, kind if coding.bits else "fltp"
        track.codec_context.time_base = Fraction(1, like.rate)
        if coding.bits is None:
            track.codec_context.bit_rate = _mp3_bit_rate(like.rate) * like.channels
        done = 0

        def append(samples: np.ndarray) -> None:
            nonlocal done
            packed = _quantised(samples[order].T.reshape(1, -1), coding.bits)
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(packed), kind, layout)
            frame.sample_rate, frame.pts = like.rate, done
            done += samples.shape[1]
            container.mux(track.encode(frame))

        yield append
        container.mux(track.encode(None))


def _mp3_bit_rate(rate: int) -> int:
    """Bits a second for each channel. MP3 allows less at lower sample rates: 160 kbit/s in all under 32 kHz."""
    if rate >= 32000:
        return 128_000
    return 64_000 if rate >= 16000 else 32_000


def _quantised(samples: np.ndarray, bits: int | None) -> np.ndarray:
    if bits not in (16, 24):
        return samples
    steps = np.rint(samples * 2.0 ** (bits - 1)).clip(max=2 ** (bits - 1) - 1)
    return steps.astype(np.int16) if bits == 16 else steps.astype(np.int32) << 8


@contextmanager
def _vorbis(sink: Any, like: Stream) -> Iterator[Write]:
    """Encode with libsndfile, since PyAV comes without libvorbis."""
    order = vorbis_order(like.channels, like.speakers)
    tags = {"tracknumber": like.tags.get("track"), **like.tags}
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
        page[14:18] = serial.to_bytes(4, "little")
        page[22:26] = bytes(4)
        # Ogg's checksum is zlib's with the bits of each byte reversed, and without zlib's two inversions.
        mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        page[22:26] = mirrored.to_bytes(4, "big").translate(_MIRRORED)
        handle.seek(start)
        handle.write(page[:27])


def peak_of(samples: np.ndarray) -> float:
    """The largest magnitude."""
    return float(max(samples.max(initial=0), -samples.min(initial=0)))


def common_gain(peak: float, coding: Coding, paths: Iterable[object]) -> np.float32:
    """The gain at which stems that reach `peak` fit a coding. If it is not 1, a warning says so."""
    if peak <= 1 or coding.bits == 32:
        return np.float32(1)
    gain = (0.999 if coding.bits else 0.95) / peak  # a lossy coding overshoots
    warnings.warn(
        f"{' and '.join(map(str, paths))}: both stems are lowered by {-20 * np.log10(gain):.2f} dB, so that "
        "neither clips. A 32-bit .wav keeps their level.",
        stacklevel=3,
    )
    return np.float32(gain)


@contextmanager
def writer(path: PathLike, like: Stream, *, bits: int | None = None, overwrite: bool) -> Iterator[Write]:
    """Yield a function that appends samples (channels, n) to a file with the rate, speakers and tags of `like`."""
    coding = Coding.of(as_path(path).suffix, bits, like)
    with (
        whole_file(path, overwrite=overwrite) as partial,
        open(partial, "w+b") as handle,
        encoder(handle, coding, like) as append,
    ):

        def write(samples: np.ndarray) -> None:
            peak = peak_of(samples)
            if coding.bits != 32 and peak > 1:
                raise InputError(
                    f"{path} would clip, since the sound peaks at {peak:.3g} times full scale: "
                    "save as a 32-bit .wav, which holds any level, or turn it down."
                )
            append(samples)

        yield write


@contextmanager
def audio_writer(
    path: PathLike, rate: int, channels: int, length: int, *, overwrite: bool
) -> Iterator[Write]:
    """`writer`, for about `length` samples of a sound that has no tags."""
    with writer(path, Stream(rate, channels, length / rate, lambda: iter(())), overwrite=overwrite) as write:
        yield write


def write_stems(
    paths: Sequence[Path | None],
    pieces: Iterable[Sequence[np.ndarray]],
    like: Stream,
    *,
    bits: int | None,
    overwrite: bool,
) -> None:
    """Write stems as their pieces come, at one gain, and keep all or none. A path of `None` is not written."""
    wanted = {index: path for index, path in enumerate(paths) if path}
    codings = {index: Coding.of(path.suffix, bits, like) for index, path in wanted.items()}
    with ExitStack() as files, ExitStack() as encoders:  # every encoder ends before any file gets its name
        partials = {
            index: files.enter_context(whole_file(path, overwrite=overwrite))
            for index, path in wanted.items()
        }
        gain = np.float32(1)
        narrowest = min(codings.values(), key=lambda coding: coding.bits or 0)
        if narrowest.bits != 32:  # the peak must be known first, so the stems wait on disk
            folder = next(iter(partials.values())).parent
            spool = encoders.enter_context(tempfile.TemporaryFile(dir=folder))
            gain = common_gain(_spool_stems(pieces, spool), narrowest, wanted.values())
            pieces = _spooled_stems(spool, len(paths), like.channels)
        writers = {}
        for index, partial in partials.items():
            handle = encoders.enter_context(open(partial, "w+b"))
            writers[index] = encoders.enter_context(encoder(handle, codings[index], like))
        for piece in pieces:
            for index, write in writers.items():
                write(gain * piece[index])


def _spool_stems(pieces: Iterable[Sequence[np.ndarray]], spool: IO[bytes]) -> float:
    """Write the pieces to a temporary file as (sample, stem, channel), and return their peak."""
    peak = 0.0
    for piece in pieces:
        peak = max(peak, *map(peak_of, piece))
        spool.write(np.array(piece, np.float32).transpose(2, 0, 1).tobytes())
    return peak


def _spooled_stems(spool: IO[bytes], stems: int, channels: int) -> Iterator[list[np.ndarray]]:
    """Read back what `_spool_stems` wrote, as pieces that have an array (channels, n) for each stem."""
    spool.seek(0)
    while True:
        data = spool.read(4 * CHUNK * stems * channels)
        if not data:
            return
        samples = np.frombuffer(data, np.float32).reshape(-1, stems, channels)
        yield list(samples.transpose(1, 2, 0))
