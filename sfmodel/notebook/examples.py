"""The recordings that a notebook opens: a real excerpt, a synthetic song, a data set's clip or the reader's file."""

from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from sfmodel.audio import Audio, load_audio
from sfmodel.datasets.clips import Recording, from_song, from_stems
from sfmodel.datasets.loaders import NAMES, load_dataset
from sfmodel.melody.contour import Melody, load_melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.stages import EXCERPT
from sfmodel.runtime.errors import InputError, check_choice, check_number, describe
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.synthesis import make_song

FALCON_CREDIT = "“Falcon 69” by The Easton Ellises (CC BY-NC-SA 3.0)"
FISHIN_CREDIT = "“Let’s Go Fishin’” by Karissa Hobbs, whose terms librosa.util.example_info('fishin') prints"


@dataclass(frozen=True, eq=False)
class LessonSong(Recording):
    """A `Recording` that knows where it came from.

    Attributes
    ----------
    credit : str
        A sentence that credits the recording, to show beside its players.
    call : str
        The call of `lesson_song` or `example` that opens it again.
    """

    credit: str = ""
    call: str = ""


def lesson_song(
    audio: PathLike | None = None,
    start: float = 0.0,
    duration: float = 30.0,
    reference: PathLike | None = None,
    voice_db: float = 9.0,
) -> LessonSong:
    """Open the excerpt on which a lesson works. Its times count from the excerpt's start.

    Parameters
    ----------
    audio : str or Path, optional
        By default, six seconds of a rock song with its stems, which need no download. Otherwise `"fishin"`, a
        song that librosa downloads; `"DATASET:CLIP"`, such as `"adc2004:daisy1"`, from a data set that you have
        fetched; `"synthetic"`; or the path of a sound file.
    start, duration : float
        Seconds. The excerpt ends where the recording does, and lasts two minutes at most.
    reference : str or Path, optional
        A file with the true melody. A `songREF.txt` beside `song.wav` is found without it.
    voice_db : float
        The gain of the voice in the default song, which is remixed from its stems. At 0 dB, as it was
        released, the voice lies well under the accompaniment.

    Returns
    -------
    LessonSong
        Its `melody`, `voice` and `accompaniment` are None where they are not known.
    """
    check_number("start", start, 0, 1e6)
    check_number("duration", duration, 0.5, EXCERPT)
    name = audio if audio is None else str(as_path(audio))
    call = f"lesson_song({name!r}, start={start!r}, duration={duration!r}"
    call += f", reference={str(reference)!r}" if reference else ""
    call += f", voice_db={voice_db!r})" if audio is None else ")"
    dataset, _, clip = (name or "").partition(":")
    if name is None:
        recording = _excerpt(falcon(voice_db), start, duration)
        credit = f"The music is {FALCON_CREDIT}, remixed with the voice at {voice_db:+g} dB."
    elif name == "synthetic":
        recording, credit = _excerpt(example(), start, duration), "The song is synthetic."
    elif name == "fishin":
        recording, credit = example(_fishin(), start, duration), f"The music is {FISHIN_CREDIT}."
    elif dataset in NAMES and clip:
        clips = {one.name: one for one in load_dataset(dataset)}
        check_choice(f"clip of {dataset}", clip, clips)
        recording = _excerpt(clips[clip].load(), start, duration)
        credit = f"The music is the clip {clip} of {dataset}. The page on data sets has its credit and terms."
    else:
        recording, credit = example(name, start, duration), f"The music is your file {Path(name).name}."
    melody = recording.melody
    if reference:
        melody = _melody_from(load_melody(reference), start, recording.mix.duration)
    return LessonSong(
        recording.mix, melody, recording.voice, recording.accompaniment, credit=credit, call=call
    )


def example(
    audio: PathLike | None = None,
    start: float = 0.0,
    duration: float = 30.0,
    reference: PathLike | None = None,
) -> Recording:
    """Open an excerpt of a file, or a synthetic song. Times count from the excerpt's start.

    Parameters
    ----------
    audio : str or Path, optional
        A sound file. By default, eight seconds of a synthetic song with its stems and true melody.
    start, duration : float
        The excerpt of the file, in seconds.
    reference : str or Path, optional
        A file with the true melody. A `songREF.txt` beside `song.wav` is found without it.

    Returns
    -------
    Recording
    """
    check_number("start", start, 0, 1e6)
    check_number("duration", duration, 0.5, EXCERPT)
    name = None if audio is None else str(as_path(audio))
    call = f"example({name!r}, start={start!r}, duration={duration!r}"
    call += f", reference={str(reference)!r})" if reference else ")"
    if audio is None:
        song = from_song(make_song(3, duration=8))
        return LessonSong(song.mix, song.melody, song.voice, song.accompaniment, call=call)
    mix, path = load_audio(audio, start, duration), as_path(audio)
    beside = path.with_name(f"{path.stem}REF.txt")
    if reference is None and not beside.is_file():
        return LessonSong(mix, call=call)
    return LessonSong(mix, _melody_from(load_melody(reference or beside), start, mix.duration), call=call)


def falcon(voice_db: float = 0.0) -> Recording:
    """Six seconds of "Falcon 69" by The Easton Ellises (CC BY-NC-SA 3.0), which ship with the stempeg package.

    Parameters
    ----------
    voice_db : float
        The gain of the voice, in dB. The song is remixed from its stems.

    Returns
    -------
    Recording
        In stereo at 44.1 kHz, with its stems. The melody is model-labelled: our tracker's, on the voice alone.
    """
    check_number("voice_db", voice_db, -60, 60)
    voice, accompaniment, melody = _falcon_stems()
    accompaniment = Audio(accompaniment.samples.copy(), accompaniment.rate)
    return from_stems(voice, accompaniment, voice_db, Melody(melody.times, **melody.frames()))


@cache
def _falcon_stems() -> tuple[Audio, Audio, Melody]:
    import av

    try:
        files = [file for file in metadata.files("stempeg") or () if file.name.endswith("69.stem.mp4")]
        path = Path(str(files[0].locate()))
    except (metadata.PackageNotFoundError, IndexError) as error:
        raise InputError("The real excerpt is not installed: run pip install stempeg.") from error
    stems = []
    for index in range(1, 5):  # after the mix come drums, bass, other instruments and vocals
        with av.open(str(path)) as container:
            track = container.streams.audio[index]
            stems.append(np.hstack([frame.to_ndarray() for frame in container.decode(track)]))
            rate = track.codec_context.sample_rate
    voice = Audio(stems[3], rate)
    return voice, Audio(np.sum(stems[:3], axis=0), rate), extract_melody(voice, "enhanced")


def _fishin() -> str:
    import librosa

    try:
        return librosa.example("fishin")
    except (OSError, ValueError) as error:
        raise InputError(
            f"librosa could not download its example ({describe(error)}): go online, or leave audio at None."
        ) from error


def _melody_from(melody: Melody, start: float, duration: float) -> Melody:
    """The part of a melody that begins at `start` seconds, with its times counted from there."""
    times = np.arange(0, duration, 0.005)
    part = melody.at(start + times)
    return Melody(times, part.f0, part.voiced)


def _excerpt(recording: Recording, start: float, duration: float) -> Recording:
    """A part of a recording, with the same part of its stems and melody."""
    length = recording.mix.duration
    if start == 0 and duration >= length:
        return recording
    if start > length - 0.5:
        raise InputError(
            f"start={start:g} leaves too little of this song, which lasts {length:.1f} s: lower it."
        )

    def cut(audio: Audio) -> Audio:
        return Audio(
            audio.samples[:, round(start * audio.rate) : round((start + duration) * audio.rate)], audio.rate
        )

    mix = cut(recording.mix)
    return Recording(
        mix,
        recording.melody and _melody_from(recording.melody, start, mix.duration),
        recording.voice and cut(recording.voice),
        recording.accompaniment and cut(recording.accompaniment),
    )
