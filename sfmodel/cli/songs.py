"""The commands that work through a batch of songs."""

import zlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from sfmodel.audio.decode import open_stream
from sfmodel.audio.stream import Stream
from sfmodel.cli.batch import for_each, input_files, result_names
from sfmodel.cli.results import Results
from sfmodel.editor.corrections import Corrections
from sfmodel.melody.contour import Melody, load_melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.runtime.files import as_path
from sfmodel.separation.settings import TRACKERS, SeparationSettings
from sfmodel.separation.stems import separate_to_files
from sfmodel.transcription.beats import track_beats

_EXTENSIONS = {"tony": "tony.csv", "notes": "notes.csv"}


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
    given = {name: getattr(options, name) for name in flags if getattr(options, name) is not None}
    return replace(stored, settings=stored.settings | given)


def _tracked(stream: Stream, corrections: Corrections, progress: Progress | None) -> Melody:
    if corrections.edits:
        return corrections.apply(stream, progress=progress)
    return track(stream, [MelodySettings.of(**corrections.settings)], progress=progress)[0]


def _tempo(options: Namespace) -> float | str | None:
    """The tempo in beats a minute, `"auto"` to track the beats, or `None` for the format's default."""
    misplaced_bends = options.bends and options.format != "mid"
    misplaced_tempo = options.tempo and options.format not in ("mid", "musicxml")
    if misplaced_bends or misplaced_tempo:
        raise InputError(f"--format {options.format} has no place for --bends or --tempo: use --format mid.")
    if options.tempo in (None, "auto"):
        return "auto" if options.format == "musicxml" else options.tempo
    tempo = float(options.tempo) if options.tempo.replace(".", "", 1).isdecimal() else options.tempo
    check_number("--tempo", tempo, 10, 1000)
    return tempo


def melody(options: Namespace) -> int:
    """Write `NAME.csv` for each file."""
    files = input_files(options.files)
    folder = _output_folder(options)
    tempo = _tempo(options)
    corrections = _corrections(
        options, files, ("method", "K", "R", "beta", "seed", "fmin", "fmax", "weights")
    )
    origin = MelodySettings.of(**corrections.settings), corrections.edits, options.track, tempo, options.bends
    names = result_names(files)
    results = Results(files, origin, options.overwrite, load_melody)

    def work(index: int, progress: Progress | None) -> None:
        extension = _EXTENSIONS.get(options.format, options.format)
        (output,) = results.missing(files[index], [folder / f"{names[index]}.{extension}"])
        if output:
            stream = open_stream(files[index], track=options.track)
            found = _tracked(stream, corrections, progress)
            beats = track_beats(stream) if tempo == "auto" else tempo
            found.save(output, overwrite=options.overwrite, beats=beats, bends=options.bends)
            results.made(files[index], [output])

    return for_each(files, work)


def separate(options: Namespace) -> int:
    """Write `NAME.voice.wav` and `NAME.accompaniment.wav` for each file."""
    files = input_files(options.files)
    folder = _output_folder(options)
    settings = SeparationSettings.of(
        method=options.mask, unvoiced=options.unvoiced, K=options.K, R=options.R, seed=options.seed
    )
    corrections = _corrections(options, files, ("method", "beta", "fmin", "fmax"))
    if options.melody and len(files) > 1:
        raise InputError("--melody belongs to one recording: give one FILE with it.")
    if options.melody and (corrections.settings or corrections.edits):
        raise InputError(
            "--melody gives the melody, so none is tracked: leave out --method, --beta and the like."
        )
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
    guide = None
    guide_checksum = None
    if options.melody:
        guide = load_melody(options.melody, unit=options.melody_unit, track=options.melody_track)
        guide_checksum = zlib.crc32(guide.signed_f0.data)
    tracking = MelodySettings.of(**corrections.settings)
    origin = settings, tracking, corrections.edits, options.track, options.bits, guide_checksum
    names = result_names(files)
    results = Results(files, origin, options.overwrite, open_stream)

    def work(index: int, progress: Progress | None) -> None:
        paths = [folder / f"{names[index]}.{stem}.{options.format}" for stem in ("voice", "accompaniment")]
        voice, accompaniment = results.missing(files[index], paths)
        if voice or accompaniment:
            stream = open_stream(files[index], track=options.track)
            chosen: Melody | MelodySettings = tracking
            if guide is not None:
                chosen = guide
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

    return for_each(files, work)
