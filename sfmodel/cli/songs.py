"""The commands that work through a batch of songs."""

import warnings
import zlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from sfmodel.audio.decode import open_stream
from sfmodel.audio.stream import Stream
from sfmodel.audio.write import Coding
from sfmodel.cli.batch import for_each, input_files, result_names
from sfmodel.cli.results import Results
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.score import SongScore
from sfmodel.formats.engraving import check_engraving
from sfmodel.melody.contour import Melody, load_melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.polyphony.melodies import check_voices, extract_melodies, load_melodies, save_melodies
from sfmodel.polyphony.parts import separate_voices_to_files, voices_settings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import as_path
from sfmodel.separation.settings import TRACKERS, SeparationSettings
from sfmodel.separation.stems import separate_to_files
from sfmodel.transcription.beats import track_beats
from sfmodel.transcription.score import check_notation

_EXTENSIONS = {"tony": "tony.csv", "notes": "notes.csv"}
_SCORES = ("musicxml", "mxl", "pdf", "svg")


def _output_folder(options: Namespace) -> Path:
    folder = as_path(options.output)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: -o takes the folder for the results.")
    return folder


def _corrections(options: Namespace, files: list[Path], flags: tuple[str, ...]) -> Corrections:
    """The edits and settings of `--corrections`, if it is given. Any of `flags` that is set overrides its setting."""
    if options.corrections and len(files) > 1:
        raise InputError("--corrections belong to one recording: give one FILE with them.")
    stored = Corrections.load(options.corrections) if options.corrections else Corrections()
    if options.corrections and options.voices is not None:
        if stored.voices == 1:
            raise InputError("These --corrections belong to a single melody: leave out them or --voices.")
        if options.voices != stored.voices:
            raise InputError("These --corrections belong to two singers: give --voices 2.")
    given = {name: getattr(options, name) for name in flags if getattr(options, name) is not None}
    return replace(stored, settings=stored.settings | given)


def _tracked(stream: Stream, corrections: Corrections, progress: Progress | None) -> Melody:
    if corrections.edits:
        return corrections.apply(stream, progress=progress)
    return track(stream, [MelodySettings.of(**corrections.settings)], progress=progress)[0]


def _tracked_voices(
    stream: Stream, corrections: Corrections, voices: int, progress: Progress | None
) -> list[Melody]:
    if corrections.edits:
        return corrections.apply_to_duet(stream, progress=progress)
    return extract_melodies(stream, voices, progress=progress, **corrections.settings)


def _tempo(options: Namespace) -> float | str | None:
    """The tempo in beats a minute, `"auto"` to track the beats, or `None` for the format's default."""
    misplaced_bends = options.bends and options.format != "mid"
    misplaced_tempo = options.tempo and options.format not in ("mid", *_SCORES)
    if misplaced_bends or misplaced_tempo:
        raise InputError(f"--format {options.format} has no place for --bends or --tempo: use --format mid.")
    if options.tempo in (None, "auto"):
        return "auto" if options.format in _SCORES else options.tempo
    tempo = float(options.tempo) if options.tempo.replace(".", "", 1).isdecimal() else options.tempo
    check_number("--tempo", tempo, 10, 1000)
    return tempo


def _notation(options: Namespace) -> dict[str, Any]:
    """Those of `--title`, `--key`, `--metre` and `--downbeat` that are given, checked before any song is read."""
    names = ("title", "key", "metre", "downbeat")
    given = {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}
    if given and options.format not in ("mid", *_SCORES):
        raise InputError(
            f"--format {options.format} has no place for --{next(iter(given))}: use --format pdf, musicxml or mid."
        )
    check_notation(**given)
    if options.format in ("pdf", "svg"):
        check_engraving(pdf=options.format == "pdf")
    return given


def _voice_names(count: int) -> list[str]:
    check_voices(count)
    return [f"voice{number + 1}" for number in range(count)]


def _guides(options: Namespace) -> list[Melody]:
    """The melodies of `--melody`: none if it is left out, and otherwise one for each voice."""
    files, tracks, unit = options.melody, options.melody_track or [None], options.melody_unit
    if not files:
        return []
    if options.voices is None:
        if len(files) > 1 or len(tracks) > 1:
            warnings.warn("Only the last melody is used: add --voices for a stem of each.", stacklevel=1)
        return [load_melody(files[-1], unit=unit, track=tracks[-1])]
    if options.melody_track and len(files) > 1:
        raise InputError("--melody-track chooses among the parts of one score: give --melody once.")
    if options.melody_track:
        found = [load_melody(files[0], unit=unit, track=number) for number in tracks]
    else:
        found = [part for file in files for part in load_melodies(file, unit=unit)]
    if len(found) != options.voices:
        raise InputError(
            f"--voices is {options.voices}, but the number of parts in --melody is {len(found)}: "
            "repeat --melody for each voice's file, or --melody-track for each voice's part of a score."
        )
    return found


def melody(options: Namespace) -> int:
    """Write `NAME.csv` for each file, or with `--voices`, `NAME.voice1.csv` and so on."""
    files = input_files(options.files)
    folder = _output_folder(options)
    tempo = _tempo(options)
    corrections = _corrections(
        options, files, ("method", "K", "R", "beta", "seed", "fmin", "fmax", "weights")
    )
    settings = MelodySettings.of(**corrections.settings)
    origin: tuple[object, ...] = settings, corrections.edits, options.track, tempo, options.bends
    notation = _notation(options)
    if notation:
        origin += (notation,)
    if corrections.score:
        origin += (corrections.score,)
    names = result_names(files)
    extension = _EXTENSIONS.get(options.format, options.format)
    if options.voices is None:
        results = Results(files, origin, options.overwrite, load_melody)
    else:
        voices = _voice_names(options.voices)
        results = Results(files, (*origin, voices), options.overwrite, load_melodies)

    is_score = options.format in ("mid", *_SCORES)

    def keywords(index: int, stream: Stream) -> dict[str, Any]:
        if not is_score:
            return {"overwrite": options.overwrite}
        if corrections.score:  # what was set in the editor holds, unless a flag replaces it
            steady = None if isinstance(tempo, str) else tempo
            stored = SongScore(stream, files[index].name).keywords(corrections.score | notation, steady)
            return {"overwrite": options.overwrite, "bends": options.bends, **stored}
        beats = track_beats(stream, metre=notation.get("metre")) if tempo == "auto" else tempo
        title = stream.tags.get("title") or files[index].stem.replace("_", " ")
        found = {"beats": beats, "title": title}
        return {"overwrite": options.overwrite, "bends": options.bends, **found, **notation}

    def work_on_voices(index: int, progress: Progress | None) -> None:
        endings = [extension] if is_score else [f"{voice}.{extension}" for voice in voices]
        outputs = results.missing(files[index], [folder / f"{names[index]}.{ending}" for ending in endings])
        if not any(outputs):
            return
        stream = open_stream(files[index], track=options.track)
        found = _tracked_voices(stream, corrections, options.voices, progress)
        if is_score and outputs[0]:
            save_melodies(found, outputs[0], **keywords(index, stream))
            results.made(files[index], outputs)
            return
        for one, output in zip(found, outputs, strict=True):
            if output:
                one.save(output, overwrite=options.overwrite)
                results.made(files[index], [output])

    def work(index: int, progress: Progress | None) -> None:
        (output,) = results.missing(files[index], [folder / f"{names[index]}.{extension}"])
        if output:
            stream = open_stream(files[index], track=options.track)
            _tracked(stream, corrections, progress).save(output, **keywords(index, stream))
            results.made(files[index], [output])

    return for_each(files, work if options.voices is None else work_on_voices)


def separate(options: Namespace) -> int:
    """Write `NAME.voice.wav`, or with `--voices` `NAME.voice1.wav` and so on, and `NAME.accompaniment.wav`."""
    files = input_files(options.files)
    folder = _output_folder(options)
    stems = [*(["voice"] if options.voices is None else _voice_names(options.voices)), "accompaniment"]
    changes = {name: getattr(options, name) for name in ("unvoiced", "backing", "K", "R", "seed")}
    corrections = _corrections(options, files, ("method", "beta", "fmin", "fmax"))
    if options.melody and len(files) > 1:
        raise InputError("--melody belongs to one recording: give one FILE with it.")
    if options.melody and (corrections.settings or corrections.edits):
        raise InputError(
            "--melody gives the melody, so none is tracked: leave out --method, --beta and the like."
        )
    guides = _guides(options)
    if options.voices is None:
        settings = SeparationSettings.of(method=options.mask, **changes)
    else:
        settings = voices_settings(guides, method=options.mask, **changes)
    keywords: dict[str, Any] = {
        "method": TRACKERS[settings.method],
        **corrections.settings,
        "seed": options.seed,
    }
    # The weights go to each stage that has a network. If neither has one, the separation's settings get them.
    melody_uses_network = MelodySettings.of(**keywords).uses_network
    if melody_uses_network:
        keywords["weights"] = options.weights
    if settings.method == "trained" or not melody_uses_network:
        settings = replace(settings, weights=options.weights)
    corrections = replace(corrections, settings=keywords)
    guide_checksum = zlib.crc32(b"".join(guide.signed_f0.tobytes() for guide in guides)) if guides else None
    tracking = MelodySettings.of(**corrections.settings)
    origin = settings, tracking, corrections.edits, options.track, options.bits, guide_checksum
    names = result_names(files)
    results = Results(
        files, origin if options.voices is None else (*origin, stems), options.overwrite, open_stream
    )

    def missing(index: int) -> list[Path | None]:
        return results.missing(
            files[index], [folder / f"{names[index]}.{stem}.{options.format}" for stem in stems]
        )

    def work_on_voices(index: int, progress: Progress | None) -> None:
        outputs = missing(index)
        if not any(outputs):
            return
        stream = open_stream(files[index], track=options.track)
        Coding.of(
            f".{options.format}", options.bits, stream
        )  # an unfit format is refused before the tracking
        melodies = guides
        if not guides:
            melodies = _tracked_voices(stream, corrections, options.voices, part_of(progress, 0, 0.35))
            progress = part_of(progress, 0.35, 1)
        separate_voices_to_files(
            stream,
            outputs,
            melodies,
            settings,
            bits=options.bits,
            overwrite=options.overwrite,
            progress=progress,
        )
        results.made(files[index], outputs)

    def work(index: int, progress: Progress | None) -> None:
        voice, accompaniment = missing(index)
        if voice or accompaniment:
            stream = open_stream(files[index], track=options.track)
            chosen: Melody | MelodySettings = tracking
            if guides:
                chosen = guides[0]
            elif corrections.edits:
                chosen = _tracked(stream, corrections, part_of(progress, 0, 0.3))
            separate_to_files(
                stream,
                (voice, accompaniment),
                settings,
                melody=chosen,
                bits=options.bits,
                overwrite=options.overwrite,
                progress=progress,
            )
            results.made(files[index], [voice, accompaniment])

    return for_each(files, work if options.voices is None else work_on_voices)
