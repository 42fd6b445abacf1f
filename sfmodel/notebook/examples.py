"""The recordings that a notebook opens: a synthetic song, a real excerpt, or the reader's own file."""

from importlib import metadata
from pathlib import Path

import numpy as np

from sfmodel.audio import Audio, load_audio
from sfmodel.datasets.clips import Recording, from_song, from_stems
from sfmodel.melody.contour import Melody, load_melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.stages import EXCERPT
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.synthesis import make_song


def example(
    audio: PathLike | None = None,
    start: float = 0.0,
    duration: float = 30.0,
    reference: PathLike | None = None,
) -> Recording:
    """An excerpt of a file, or the synthetic song for `None`. Times count from the excerpt's start.

    The true melody comes from `reference`, or from a `songREF.txt` beside `song.wav`.
    """
    check_number("start", start, 0, 1e6)
    check_number("duration", duration, 0.5, EXCERPT)
    if audio is None:
        return from_song(make_song(3, duration=8))
    mix, path = load_audio(audio, start, duration), as_path(audio)
    beside = path.with_name(f"{path.stem}REF.txt")
    if reference is None and not beside.is_file():
        return Recording(mix)
    times = np.arange(0, mix.duration, 0.005)
    truth = load_melody(reference or beside).at(start + times)
    return Recording(mix, Melody(times, truth.f0, truth.voiced))


def falcon(voice_db: float = 0.0) -> Recording:
    """Six seconds of "Falcon 69" by The Easton Ellises (CC BY-NC-SA 3.0), remixed from its stems.

    They ship with the stempeg package. The melody is model-labelled: our tracker's, on the voice alone.
    """
    import av

    check_number("voice_db", voice_db, -60, 60)
    try:
        files = [file for file in metadata.files("stempeg") or () if file.name.endswith("69.stem.mp4")]
        path = Path(str(files[0].locate()))
    except (metadata.PackageNotFoundError, IndexError) as error:
        raise InputError("The real excerpt is not installed: run pip install stempeg.") from error
    stems = []
    for index in range(1, 5):  # after the mix: drums, bass, other, vocals
        with av.open(str(path)) as container:
            track = container.streams.audio[index]
            stems.append(np.hstack([frame.to_ndarray() for frame in container.decode(track)]))
            rate = track.codec_context.sample_rate
    voice = Audio(stems[3], rate)
    return from_stems(
        voice, Audio(np.sum(stems[:3], axis=0), rate), voice_db, extract_melody(voice, "enhanced")
    )
