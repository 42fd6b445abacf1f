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

_ENDINGS = {"tony": "tony.csv", "notes": "notes.csv"}


def _output_folder(options: Namespace) -> Path:
    folder = as_path(options.output)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: -o takes the folder for the results.")
    return folder


def _corrections(options: Namespace, files: list[Path], names: str) -> Corrections:
    """The edits of `--corrections`, if any, with its settings under those of the flags `names`."""
    if options.corrections and len(files) > 1:
        raise InputError("--corrections belong to one recording: give one FILE with them.")
    kept = Corrections.load(options.corrections) if options.corrections else Corrections()
    given = {name: value for name in names.split() if (value := getattr(options, name)) is not None}
    return replace(kept, settings=kept.settings | given)


def _tracked(stream: Stream, plan: Corrections, progress: Progress | None) -> Melody:
    if plan.edits:
        return plan.apply(stream, progress=progress)
    return track(stream, [MelodySettings.of(**plan.settings)], progress=progress)[0]


def _tempo(options: Namespace) -> float | str | None:
    """A number, "auto", or `None` for the format's own."""
    if (options.bends and options.format != "mid") or (
        options.tempo and options.format not in ("mid", "musicxml")
    ):
        raise InputError(f"--format {options.format} has no place for --bends or --tempo: use --format mid.")
    if options.tempo in (None, "auto"):
        return "auto" if options.format == "musicxml" else options.tempo
    tempo = float(options.tempo) if options.tempo.replace(".", "", 1).isdecimal() else options.tempo
    check_number("--tempo", tempo, 10, 1000)
    return tempo


def melody(options: Namespace) -> int:
    """Write `NAME.csv` for each file."""
    files, folder, tempo = input_files(options.files), _output_folder(options), _tempo(options)
    plan = _corrections(options, files, "method K R beta seed fmin fmax weights")
    origin = MelodySettings.of(**plan.settings), plan.edits, options.track, tempo, options.bends
    names, results = result_names(files), Results(files, origin, options.overwrite, load_melody)

    def work(index: int, progress: Progress | None) -> None:
        ending = _ENDINGS.get(options.format, options.format)
        (output,) = results.missing(files[index], [folder / f"{names[index]}.{ending}"])
        if output:
            found = _tracked(stream := open_stream(files[index], track=options.track), plan, progress)
            beats = track_beats(stream) if tempo == "auto" else tempo
            found.save(output, overwrite=options.overwrite, beats=beats, bends=options.bends)
            results.made(files[index], [output])

    return for_each(files, work)


def separate(options: Namespace) -> int:
    """Write `NAME.voice.wav` and `NAME.accompaniment.wav` for each file."""
    files, folder = input_files(options.files), _output_folder(options)
    settings = SeparationSettings.of(
        method=options.mask, **{n: getattr(options, n) for n in ("unvoiced", "K", "R", "seed")}
    )
    plan = _corrections(options, files, "method beta fmin fmax")
    if options.melody and len(files) > 1:
        raise InputError("--melody belongs to one recording: give one FILE with it.")
    if options.melody and (plan.settings or plan.edits):
        raise InputError(
            "--melody gives the melody, so none is tracked: leave out --method, --beta and the like."
        )
    keywords: dict[str, Any] = {"method": TRACKERS[settings.method], **plan.settings, "seed": options.seed}
    listens = MelodySettings.of(**keywords).uses_network
    if settings.method == "trained" or not listens:  # the weights go to whichever stage has a network
        settings = replace(settings, weights=options.weights)
    plan = replace(plan, settings=keywords | ({"weights": options.weights} if listens else {}))
    guide = options.melody and load_melody(
        options.melody, unit=options.melody_unit, track=options.melody_track
    )
    tracking = MelodySettings.of(**plan.settings)
    origin = (
        settings,
        tracking,
        plan.edits,
        options.track,
        options.bits,
        guide and zlib.crc32(guide.signed_f0.data),
    )
    names, results = result_names(files), Results(files, origin, options.overwrite, open_stream)

    def work(index: int, progress: Progress | None) -> None:
        paths = [folder / f"{names[index]}.{stem}.{options.format}" for stem in ("voice", "accompaniment")]
        voice, rest = results.missing(files[index], paths)
        if voice or rest:
            stream = open_stream(files[index], track=options.track)
            chosen = guide or (_tracked(stream, plan, part_of(progress, 0, 0.3)) if plan.edits else tracking)
            how = {"melody": chosen, "bits": options.bits, "overwrite": options.overwrite}
            separate_to_files(stream, (voice, rest), settings, progress=progress, **how)
            results.made(files[index], [voice, rest])

    return for_each(files, work)
