"""Writing sound, whole or not at all, and never clipped."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from sfmodel.audio.encode import FORMATS as FORMATS
from sfmodel.audio.encode import Coding, Write, encoder
from sfmodel.audio.stream import CHUNK, Stream
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, whole_file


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
            if coding.bits != 32 and (peak := peak_of(samples)) > 1:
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
            i: files.enter_context(whole_file(path, overwrite=overwrite)) for i, path in wanted.items()
        }
        gain, narrowest = np.float32(1), min(codings.values(), key=lambda coding: coding.bits or 0)
        if narrowest.bits != 32:  # the peak must be known first, so the stems wait on disk
            spool = encoders.enter_context(tempfile.TemporaryFile(dir=next(iter(partials.values())).parent))
            peak = 0.0
            for piece in pieces:
                peak = max(peak, *map(peak_of, piece))
                spool.write(np.array(piece, np.float32).transpose(2, 0, 1).tobytes())
            spool.seek(0)
            shape, gain = (-1, len(paths), like.channels), common_gain(peak, narrowest, wanted.values())
            blocks = iter(lambda: spool.read(4 * CHUNK * len(paths) * like.channels), b"")
            pieces = (
                list(np.frombuffer(data, np.float32).reshape(shape).transpose(1, 2, 0)) for data in blocks
            )
        writers = {
            index: encoders.enter_context(
                encoder(encoders.enter_context(open(partial, "w+b")), codings[index], like)
            )
            for index, partial in partials.items()
        }
        for piece in pieces:
            for index, write in writers.items():
                write(gain * piece[index])
