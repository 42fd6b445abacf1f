"""What each command does. Each imports only what it needs, and returns the exit code or nothing."""

from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

from sfmodel.cli.batch import for_each, guard, report, result_names
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import as_path, whole_file


def _inputs(options: Namespace) -> list[Path]:
    """The files, each once."""
    return list({as_path(file).absolute(): as_path(file) for file in options.files}.values())


def _output_folder(options: Namespace) -> Path:
    folder = as_path(options.output)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: -o takes the folder for the results.")
    return folder


def melody(options: Namespace) -> int:
    """Write `NAME.csv` for each file."""
    from sfmodel.melody.extract import track
    from sfmodel.melody.settings import MelodySettings

    changes = {name: getattr(options, name) for name in ("K", "R", "beta", "seed", "fmin", "fmax")}
    settings = MelodySettings.of(options.method, **changes)
    files, folder = _inputs(options), _output_folder(options)
    outputs = [folder / f"{name}.{options.format}" for name in result_names(files)]

    def work(index: int, progress: Progress | None) -> None:
        guard([outputs[index]], files, options.overwrite)
        track(files[index], [settings], progress=progress)[0].save(
            outputs[index], overwrite=options.overwrite
        )
        tqdm.write(str(outputs[index]))

    return for_each(files, work)


def separate(options: Namespace) -> int:
    """Write `NAME.voice.wav` and `NAME.accompaniment.wav` for each file."""
    from sfmodel.melody.settings import MelodySettings
    from sfmodel.separation.settings import SeparationSettings
    from sfmodel.separation.stems import separate_to_files

    settings = SeparationSettings.of(unvoiced=options.unvoiced, K=options.K, R=options.R, seed=options.seed)
    MelodySettings.of(beta=options.beta)
    files, folder = _inputs(options), _output_folder(options)
    if options.melody and len(files) > 1:
        raise InputError("--melody belongs to one recording: give one FILE with it.")
    names = result_names(files)

    def work(index: int, progress: Progress | None) -> None:
        voice, rest = (
            folder / f"{names[index]}.{stem}.{options.format}" for stem in ("voice", "accompaniment")
        )
        guard([voice, rest], files, options.overwrite)
        how = {name: getattr(options, name) for name in ("melody", "beta", "overwrite")}
        separate_to_files(files[index], (voice, rest), settings, progress=progress, **how)
        tqdm.write(f"{voice}\n{rest}")

    return for_each(files, work)


def evaluate(options: Namespace) -> int:
    """Print the scores of each clip and their means."""
    import sys

    from sfmodel.datasets.loaders import load_dataset
    from sfmodel.evaluation import runner
    from sfmodel.evaluation.metrics import summarise
    from sfmodel.formats.score_table import write_csv

    clips = load_dataset(options.dataset, voice_db=options.voice_db)
    if options.output:
        guard([as_path(options.output)], [file for clip in clips for file in clip.files], options.overwrite)
    how = {name: getattr(options, name) for name in ("task", "seeds", "jobs", "K", "R", "beta", "unvoiced")}
    table = runner.evaluate(clips, options.method, progress=sys.stderr.isatty(), **how)
    if len(good := table[table.error == ""]):
        for part in (good.drop(columns="error"), summarise(good).reset_index()):
            print(part.to_string(index=False, float_format="{:.1f}".format), end="\n\n")
    if options.output:
        write_csv(table, options.output, overwrite=options.overwrite)
    failed = table[table.error != ""].drop_duplicates("clip")
    return report(list(zip(failed["clip"], failed.error, strict=True)), len(clips))


def fetch(options: Namespace) -> None:
    """Print the folder of the data set."""
    from sfmodel.datasets.fetch import fetch

    print(fetch(options.dataset, archive=options.archive, checksum=options.checksum, progress=True))


def train(options: Namespace) -> int:
    """Write a model of the singers, from the files that can be read."""
    from sfmodel.singer.identifier import SingerIdentifier, singer_folder

    identifier = SingerIdentifier(
        options.method, preset=options.preset, gaussians=options.gaussians, seed=options.seed
    )
    files, singers = singer_folder(options.folder)
    guard([as_path(options.output)], files, options.overwrite)
    features = {}

    def work(index: int, _: Progress | None) -> None:
        features[index] = identifier.features(files[index])

    code = for_each(files, work)
    if features:
        identifier.fit(features.values(), [singers[index] for index in features])
        identifier.save(options.output, overwrite=options.overwrite)
        print(f"{options.output} knows {', '.join(identifier.singers)}")
    return code


def predict(options: Namespace) -> int:
    """Print a table of files and singers."""
    import pandas as pd

    from sfmodel.formats.score_table import csv_text
    from sfmodel.singer.identifier import SingerIdentifier

    identifier, files, tables = SingerIdentifier.load(options.model), _inputs(options), []

    def work(index: int, _: Progress | None) -> None:
        result = identifier.identify(files[index])
        table = {
            "song": lambda: pd.DataFrame({"singer": [result.vote(options.vote) or "(no singing)"]}),
            "scores": lambda: pd.DataFrame(result.scores.items(), columns=["singer", "score"]),
            "segments": lambda: result.segments,
            "timeline": result.timeline,
        }[options.show]()
        table.insert(0, "file", str(files[index]))
        tables.append(table)

    code = for_each(files, work)
    if tables:
        print(csv_text(pd.concat(tables, ignore_index=True)), end="")
    return code


def notebooks(options: Namespace) -> None:
    """Copy the notebooks out of the install, or out of the checkout that it points to."""
    package = Path(__file__).parents[1]
    home = package / "_notebooks" if (package / "_notebooks").is_dir() else package.parent / "notebooks"
    sources, folder = sorted(home.glob("*.ipynb")), as_path(options.folder)
    guard([folder / source.name for source in sources], sources, options.overwrite)
    for source in sources:
        with whole_file(folder / source.name) as partial:
            partial.write_bytes(source.read_bytes())
    print(f"Copied {len(sources)} notebooks. Open them with: jupyter lab {folder}")
