"""What each command does. Each imports only what it needs, and returns the exit code or nothing."""

import json
import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sfmodel.cli.batch import for_each, guard, input_files, print_stems, progress_bar, report
from sfmodel.cli.course import notebook_folder
from sfmodel.cli.course import notebooks as notebooks
from sfmodel.cli.songs import melody as melody
from sfmodel.cli.songs import separate as separate
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError, describe
from sfmodel.runtime.files import as_path

_TRAINING_SETTINGS = ("examples", "steps", "last_steps", "folds", "seed")


def train_networks(options: Namespace) -> None:
    """Train both networks, and write their weights and model card."""
    from sfmodel.datasets.clips import Clip
    from sfmodel.datasets.loaders import NAMES, load_dataset
    from sfmodel.datasets.songs import instrumentals, solo_voices
    from sfmodel.runtime.settings import changed
    from sfmodel.training.train import train
    from sfmodel.training.trainer import TrainingSettings

    defaults = TrainingSettings() if options.base else TrainingSettings(folds=0)
    settings = changed(defaults, {name: getattr(options, name) for name in _TRAINING_SETTINGS})
    clips = [clip for name in options.datasets for clip in load_dataset(name)]
    base = [clip for name in options.base for clip in load_dataset(name)]
    print_stems([*clips, *base])

    def recordings(names: list[str], read: Callable[[Path], list[Any]]) -> list[Any]:
        found: list[Clip] = []
        for name in names:
            pieces = load_dataset(name) if name in NAMES and read is instrumentals else read(as_path(name))
            if not pieces:
                raise InputError(f"{name} is no folder with sound files in it: check the name.")
            found += pieces
        return found

    clips += recordings(options.instrumental, instrumentals)
    train(
        clips,
        options.output,
        settings,
        base=base,
        voices=recordings(options.voices, solo_voices),
        instrumentals=recordings(options.base_instrumental, instrumentals),
        hold_out=options.hold_out,
        soundfont=options.soundfont,
        work=options.work,
        command=_training_command(options),
        overwrite=options.overwrite,
        progress=sys.stderr.isatty(),
    )
    print(options.output)
    print(Path(options.output).with_suffix(".md"))


def _training_command(options: Namespace) -> str:
    """The command line for the model card. Paths are cut to their last part, so that it shows no private folder."""
    words = ["sfmodel", "train"]
    words += [Path(name).name for name in options.datasets]
    data = ("base", "voices", "instrumental", "base_instrumental")
    for flag in (*data, "hold_out", "soundfont", *_TRAINING_SETTINGS, "output"):
        value = getattr(options, flag)
        if value is None or value == []:
            continue
        values = value if isinstance(value, list) else [value]
        names = [Path(str(one)).name for one in values]
        for group in [[name] for name in names] if flag == "soundfont" else [names]:
            words += [f"--{flag.replace('_', '-')}", *group]
    return shlex.join(words)


def cache(options: Namespace) -> None:
    """Print the size of the disk cache, after emptying it if that is asked for."""
    from sfmodel.runtime.cache import Cache, size_limit

    store = Cache.at(True)
    if options.clear:
        store.prune()
    sizes = [size for _, size in store.entries()]
    print(
        f"{store.folder}: {len(sizes)} entries, {sum(sizes) / 1e6:.1f} of at most {size_limit() / 1e6:g} MB"
    )


def evaluate(options: Namespace) -> int:
    """Print the scores of each clip and their means."""
    from sfmodel.datasets.loaders import load_dataset
    from sfmodel.evaluation import runner
    from sfmodel.evaluation.metrics import summarise
    from sfmodel.formats.score_table import write_csv

    clips = load_dataset(options.dataset, voice_db=options.voice_db)
    print_stems(clips)
    if options.output:
        guard([as_path(options.output)], [file for clip in clips for file in clip.files], options.overwrite)
    keywords = {
        name: getattr(options, name) for name in ("task", "seeds", "jobs", "K", "R", "beta", "unvoiced")
    }
    table = runner.evaluate(clips, options.method, progress=sys.stderr.isatty(), **keywords)
    good = table[table.error == ""]
    if len(good):
        for part in (good.drop(columns="error"), summarise(good).reset_index()):
            print(part.to_string(index=False, float_format="{:.1f}".format), end="\n\n")
    if options.output:
        write_csv(table, options.output, overwrite=options.overwrite)
    failed = table[table.error != ""].drop_duplicates("clip")
    return report(list(zip(failed["clip"], failed.error, strict=True)), len(clips))


def tune(options: Namespace) -> int:
    """Print who chose and who was held out, the best settings, and their gain on the held-out singers."""
    import warnings

    from sfmodel.datasets.loaders import load_dataset
    from sfmodel.evaluation.tune import tune
    from sfmodel.formats.score_table import write_csv

    clips = load_dataset(options.dataset)
    print_stems(clips)
    if options.output:
        guard([as_path(options.output)], [file for clip in clips for file in clip.files], options.overwrite)
    keywords = {name: getattr(options, name) for name in ("trials", "measure", "seed", "jobs", "scheduler")}
    for name in ("K", "R", "beta"):
        values = getattr(options, name)
        if values and len(values) == 1:
            keywords[name] = values[0]
        elif values:
            keywords[name] = tuple(values) if len(values) == 2 else values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some clips are left out")  # they are listed at the end
        found = tune(clips, options.method, progress=sys.stderr.isatty(), **keywords)

    used = found.split[found.split.error == ""]
    for label, singers in (
        ("Chosen on", used.singer[~used.held_out]),
        ("Held out", used.singer[used.held_out]),
    ):
        print(f"{label}: {', '.join(singers.unique())}")
    if (used.singer == used["clip"]).all():
        print("Each clip counted as a singer. If some share one, give each singer a subfolder.")
    print(found)
    flags = " ".join(f"--{name} {value:g}" for name, value in found.best.items())
    print(f"To use these settings: sfmodel melody FILE... -o DIR --method {options.method} {flags}")
    if options.output:
        write_csv(found.trials, options.output, overwrite=options.overwrite)
    failed = found.split[found.split.error != ""]
    return report(list(zip(failed["clip"], failed.error, strict=True)), len(clips))


def fetch(options: Namespace) -> None:
    """Download a data set, and print its folder."""
    from sfmodel.datasets.fetch import fetch

    print(fetch(options.dataset, archive=options.archive, checksum=options.checksum, progress=True))


def train(options: Namespace) -> int:
    """Write a model of the singers, from the files that can be read."""
    from sfmodel.singer.identifier import SingerIdentifier, singer_folder

    identifier = SingerIdentifier(
        options.method,
        preset=options.preset,
        background=options.background,
        gaussians=options.gaussians,
        seed=options.seed,
    )
    files, singers = singer_folder(options.folder)
    inputs = [*files, as_path(options.background)] if options.background else files
    guard([as_path(options.output)], inputs, options.overwrite)
    failures = []

    def note_failure(file: Path, error: Exception) -> None:
        failures.append((str(file), describe(error)))

    try:
        with progress_bar() as progress:
            identifier.fit(files, singers, progress=progress, on_error=note_failure)
    finally:  # the unreadable files may be the reason why the fit failed
        code = report(failures, len(files))
    identifier.save(options.output, overwrite=options.overwrite)
    print(f"{options.output} knows {', '.join(identifier.singers)}")
    return code


def background(options: Namespace) -> int:
    """Write a background model, from the files that can be read."""
    from sfmodel.singer.background import fit_background, recordings_in

    files = recordings_in(options.folder)
    accompaniments = recordings_in(options.accompaniments) if options.accompaniments else None
    guard([as_path(options.output)], [*files, *(accompaniments or ())], options.overwrite)
    keywords = {name: getattr(options, name) for name in ("method", "preset", "gaussians", "seed")}
    failures = []

    def note_failure(file: Path, error: Exception) -> None:
        failures.append((str(file), describe(error)))

    try:
        with progress_bar() as progress:
            model = fit_background(
                files, accompaniments=accompaniments, progress=progress, on_error=note_failure, **keywords
            )
    finally:  # the unreadable files may be the reason why the fit failed
        code = report(failures, len(files))
    model.save(options.output, overwrite=options.overwrite)
    print(options.output)
    return code


def predict(options: Namespace) -> int:
    """Print a table of files and singers."""
    import pandas as pd

    from sfmodel.formats.score_table import csv_text
    from sfmodel.runtime.settings import changed
    from sfmodel.singer.identifier import SingerIdentifier

    identifier = SingerIdentifier.load(options.model)
    identifier.settings = changed(identifier.settings, {"threshold": options.threshold})
    unknown = options.unknown or options.threshold is not None
    files = input_files(options.files)
    tables = []

    def work(index: int, _: Progress | None) -> None:
        result = identifier.identify(files[index], unknown=unknown)
        if options.show == "song":
            nobody = "(unknown)" if result.segments.sung.any() else "(no singing)"
            table = pd.DataFrame({"singer": [result.vote(options.vote) or nobody]})
        elif options.show == "scores":
            table = pd.DataFrame(result.scores.items(), columns=["singer", "score"])
        elif options.show == "segments":
            table = result.segments
            table.loc[table.sung & table.singer.isna(), "singer"] = "(unknown)"
        else:
            table = result.timeline()
            table.loc[table.singer.isna(), "singer"] = "(unknown)"
        table.insert(0, "file", str(files[index]))
        tables.append(table)

    code = for_each(files, work)
    if tables:
        print(csv_text(pd.concat(tables, ignore_index=True)), end="")
    return code


def app(options: Namespace) -> int:
    """Serve the editor with Voilà, to this machine only, and protected by a token."""
    import subprocess
    import tempfile
    from importlib.util import find_spec

    if find_spec("voila") is None:
        raise InputError('The editor needs Voilà: run pip install ".[notebooks]" in the checkout.')
    folder = as_path(options.folder).absolute()
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder: name the one that holds your songs.")
    notebook = json.loads((notebook_folder() / "08-your-own-song.ipynb").read_text(encoding="utf-8"))
    notebook["cells"] = [
        cell for cell in notebook["cells"] if "notebook-only" not in cell["metadata"].get("tags", ())
    ]
    flags = ["--Voila.ip=127.0.0.1", f"--port={options.port}", "--token"]
    if options.no_browser:
        flags.append("--no-browser")
    # Voilà serves every file beside its notebook, so the notebook gets an empty folder of its own.
    with tempfile.TemporaryDirectory(prefix="sfmodel-") as scratch:
        page = Path(scratch, "Your own song.ipynb")
        page.write_text(json.dumps(notebook), encoding="utf-8")
        command = [sys.executable, "-m", "voila", str(page), *flags]
        with subprocess.Popen(command, env=os.environ | {"SFMODEL_SONGS": str(folder)}) as server:
            try:
                return server.wait()
            finally:
                server.terminate()
