"""Writing sound, whole or not at all, and never clipped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import soundfile

from sfmodel.audio.stream import CHUNK
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, as_path, whole_file

FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".aif": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}


@contextmanager
def audio_writer(
    path: PathLike, rate: int, channels: int, length: int, *, overwrite: bool
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends samples (channels, n) to the file. `length` may be an estimate."""
    path = as_path(path)
    check_choice("ending for a sound file", path.suffix.lower(), FORMATS)
    container, coding = FORMATS[path.suffix.lower()]
    if container == "WAV" and 4 * channels * length > 3.9e9:  # plain WAV counts its bytes in 32 bits
        container = "RF64"
    unfit = InputError(f"{container} cannot hold {channels} channel(s) at {rate} Hz: save as .wav instead.")
    if container == "OGG" and rate > 192_000:  # the encoder crashes instead of refusing
        raise unfit
    with whole_file(path, overwrite=overwrite) as partial:
        try:
            sound = soundfile.SoundFile(partial, "w", rate, channels, coding, format=container)
        except soundfile.SoundFileError as error:
            raise unfit from error

        def write(samples: np.ndarray) -> None:
            if coding != "FLOAT" and (peak := np.abs(samples).max(initial=0)) > 1:
                raise InputError(
                    f"{path} would clip, since the sound peaks at {peak:.3g} times full scale: "
                    "save as .wav, which holds any level, or turn it down."
                )
            for start in range(0, samples.shape[1], CHUNK):
                sound.write(samples[:, start : start + CHUNK].T)

        with sound:
            yield write
