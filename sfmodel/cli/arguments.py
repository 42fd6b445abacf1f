"""The commands and their flags. A setting that is left out is `None`, so that the package's default applies."""

import argparse
from typing import Any, NoReturn

from sfmodel import __version__

# These flags were added later than others that begin the same way. An ambiguous abbreviation means the older flag.
_NEWER_FLAGS = (
    "--fmin",
    "--fmax",
    "--method",
    "--melody-unit",
    "--melody-track",
    "--bits",
    "--track",
    "--mask",
    "--bends",
    "--voices",
)
_NEWEST_FLAGS = ("--title", "--metre", "--meter")


class _Parser(argparse.ArgumentParser):
    def _get_option_tuples(self, option_string: str) -> Any:
        """An abbreviation keeps its meaning when a flag is added that begins the same way."""
        matches = super()._get_option_tuples(option_string)
        for newer in (_NEWEST_FLAGS, _NEWER_FLAGS):
            matches = [match for match in matches if match[1] not in newer] or matches
        return matches

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    """The parser. Each command sets `run` to the name of a function in `commands`."""
    top = _Parser(prog="sfmodel", description="Source/filter models of the singing voice.")
    top.add_argument("--version", action="version", version=f"sfmodel {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    melody = _command(commands, "melody", "write the sung melody of each file")
    _files(melody, ("csv", "txt", "mid", "musicxml", "mxl", "pdf", "svg", "notes", "tony"))
    melody.add_argument(
        "--tempo", metavar="BPM", help="for mid and scores: a number, or auto for the song's beats"
    )
    melody.add_argument("--metre", "--meter", help="likewise: such as 3/4 or 6/8; default: found")
    melody.add_argument("--downbeat", type=float, metavar="SECONDS", help="likewise: when any bar begins")
    melody.add_argument("--key", help="likewise: such as 'E minor' or Bb; default: found")
    melody.add_argument("--title", help="likewise; default: the song's title tag, or its file's name")
    melody.add_argument("--bends", action="store_true", help="for mid: follow the contour with pitch bends")
    _tracking(melody)

    separate = _command(commands, "separate", "write the voice and the accompaniment of each file")
    _files(separate, ("wav", "flac", "aiff", "ogg", "mp3"))
    separate.add_argument(
        "--bits", type=int, choices=(16, 24, 32), help="default: 32 (floats) in WAV, else 24"
    )
    separate.add_argument(
        "--melody",
        action="append",
        metavar="FILE",
        help="your own contour or notes, for a single input; with --voices, a score, or repeat it for each voice",
    )
    separate.add_argument("--melody-unit", choices=("hz", "midi"), help="if its pitches could be either")
    separate.add_argument(
        "--melody-track",
        type=int,
        action="append",
        metavar="N",
        help="if it has several parts; with --voices, repeat it for each voice",
    )
    separate.add_argument("--unvoiced", action="store_true", help="add a source for consonants and breath")
    separate.add_argument(
        "--no-backing",
        dest="backing",
        action="store_false",
        help="take out the lead alone, and leave the backing voices in the accompaniment",
    )
    separate.add_argument("--mask", choices=("trained", "guided"), help="guided leaves out the network")
    _tracking(separate)

    evaluate = _command(commands, "evaluate", "score a method on a data set")
    evaluate.add_argument(
        "dataset", help="synthetic, adc2004, adc2004-vocal, mir-1k, mir-40, ..., or a folder"
    )
    evaluate.add_argument("--task", choices=("melody", "separation"), default="melody")
    evaluate.add_argument("--method", nargs="+", default=["trained"], help="one or more methods")
    _model(evaluate, seeds=True)
    evaluate.add_argument("--unvoiced", action="store_true", default=None, help="for separation")
    evaluate.add_argument(
        "--voice-db", type=float, default=0.0, metavar="DB", help="turn the voice up or down"
    )
    evaluate.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    _output(evaluate, "CSV", "a file for the scores of each clip")

    tune = _command(commands, "tune", "search for the best K, R and beta, and score them on held-out singers")
    tune.add_argument("dataset", help="a folder of songs with annotations, or the name of a data set")
    tune.add_argument("--method", default="imm", help="a method of `sfmodel melody`; default: %(default)s")
    for flags, kind, summary in (
        (("-K", "--K"), int, "the number of filters"),
        (("-R", "--R"), int, "the number of accompaniment spectra"),
        (("--beta",), float, "the Viterbi smoothness, searched from 0.1 to 300 if no range is given"),
    ):
        help_text = f"{summary}: LOW HIGH for a range, one value to fix it, or three or more to choose from"
        tune.add_argument(*flags, type=kind, nargs="+", metavar="N", help=help_text)
    tune.add_argument("--trials", type=int, default=40, help="default: %(default)s")
    tune.add_argument("--measure", choices=("OA", "RPA", "RCA"), default="OA", help="default: %(default)s")
    tune.add_argument("--seed", type=int, default=0, help="of the split and the search")
    tune.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    tune.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    _output(tune, "CSV", "a file for the trials")

    fetch = _command(commands, "fetch", "download a data set into the data folder")
    fetch.add_argument("dataset", help="adc2004, mirex05, mir-1k or vocadito")
    fetch.add_argument("--archive", metavar="ZIP", help="use this file instead of downloading")
    fetch.add_argument("--checksum", metavar="MD5", help="accept a copy with this checksum")

    singer = commands.add_parser("singer", help="learn and name singers").add_subparsers(
        required=True, metavar="STEP"
    )
    train = _command(singer, "train", "learn the singers in a folder of singer/song files")
    train.add_argument("folder")
    _output(train, "MODEL", "the file to write, such as singers.npz", required=True)
    train.add_argument("--background", metavar="NPZ", help="your own, from `sfmodel singer background`")
    background = _command(singer, "background", "fit a background model to songs by many singers")
    background.add_argument("folder")
    _output(background, "NPZ", "the file to write, such as background.npz", required=True)
    background.add_argument(
        "--accompaniments", metavar="DIR", help="music with no voice, to mix with unaccompanied singers"
    )
    for step in (train, background):
        step.add_argument("--method", default="v-sep-uncrt", help="v-sep-uncrt (the default), v-sep or mix")
        step.add_argument("--preset", default="default", help="default, or paper")
        step.add_argument("--gaussians", type=int)
        step.add_argument("--seed", type=int)
    predict = _command(singer, "predict", "name the singer of each file, as CSV")
    predict.add_argument("model", help="a file from `sfmodel singer train`")
    predict.add_argument("files", nargs="+", metavar="FILE")
    predict.add_argument("--show", choices=("song", "scores", "segments", "timeline"), default="song")
    predict.add_argument("--vote", choices=("sung", "all"), default="sung", help="the segments that vote")
    predict.add_argument("--unknown", action="store_true", help="answer (unknown) for a stranger")
    predict.add_argument(
        "--threshold", type=float, metavar="NATS", help="implies --unknown; a higher one refuses more"
    )

    learn = _command(
        commands, "train", "train the networks on your own stems, and write weights with their card"
    )
    learn.set_defaults(run="train_networks")
    learn.add_argument("datasets", nargs="+", metavar="STEMS", help="folders of stems, or names of data sets")
    _output(learn, "WEIGHTS", "the file to write, such as weights.npz", required=True)
    learn.add_argument(
        "--base", nargs="+", default=[], metavar="STEMS", help="stems for pre-training; never scored"
    )
    learn.add_argument("--instrumental", nargs="+", default=[], metavar="DIR", help="music with no voice")
    learn.add_argument(
        "--base-instrumental", nargs="+", default=[], metavar="DIR", help="more of it, which is never scored"
    )
    learn.add_argument(
        "--voices", nargs="+", default=[], metavar="DIR", help="unaccompanied singers, to remix"
    )
    learn.add_argument(
        "--hold-out",
        nargs="+",
        default=[],
        metavar="ARTIST",
        help="score these artists, and never train on them",
    )
    learn.add_argument(
        "--soundfont",
        action="append",
        metavar="SF2",
        help="also render accompaniments with this, by FluidSynth; repeat the flag for more fonts",
    )
    learn.add_argument("--folds", type=int, help="groups of artists to cross-validate: 2 with --base, else 0")
    learn.add_argument(
        "--examples", type=int, help="remixes of the base; the other stems give three quarters as many"
    )
    learn.add_argument("--steps", type=int, help="batches in pre-training")
    learn.add_argument("--last-steps", type=int, help="batches in each fine-tuning")
    learn.add_argument("--seed", type=int)
    learn.add_argument(
        "--work", metavar="DIR", help="keep examples and checkpoints here, so that a run can be resumed"
    )

    cache = _command(commands, "cache", "show the size of the disk cache")
    cache.add_argument("--clear", action="store_true", help="empty it")

    app = _command(commands, "app", "open the editor in a browser, without its notebook")
    app.add_argument(
        "folder", nargs="?", default=".", metavar="DIR", help="of songs and corrections; default: this one"
    )
    app.add_argument("--port", type=int, default=8866)
    app.add_argument("--no-browser", action="store_true", help="only print the address")

    notebooks = _command(commands, "notebooks", "copy the notebooks into a folder")
    notebooks.add_argument("folder", metavar="DIR")
    edition = notebooks.add_mutually_exclusive_group()
    edition.add_argument("--student", action="store_true", help="leave out the solutions")
    edition.add_argument(
        "--nbgrader", action="store_true", help="write a course folder for nbgrader, with hidden tests"
    )
    notebooks.add_argument(
        "--install-from",
        metavar="ADDRESS",
        help="where Colab gets sfmodel: git+ADDRESS, or a wheel's address",
    )
    _overwrite(notebooks)
    return top


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    command.set_defaults(run=name)
    return command


def _files(command: argparse.ArgumentParser, formats: tuple[str, ...]) -> None:
    command.add_argument(
        "files", nargs="+", metavar="FILE", help="sound or video files, patterns, or - for a pipe"
    )
    command.add_argument("--track", type=int, metavar="N", help="the sound track, counted from 1")
    _output(command, "DIR", "the folder for the results", required=True)
    command.add_argument("--format", choices=formats, default=formats[0], help="default: %(default)s")


def _output(command: argparse.ArgumentParser, kind: str, summary: str, *, required: bool = False) -> None:
    command.add_argument("-o", "--output", metavar=kind, required=required, help=summary)
    _overwrite(command)


def _overwrite(command: argparse.ArgumentParser) -> None:
    command.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _tracking(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--method",
        help="trained (the default), enhanced, lead, imm, gsmm, simm or sgsmm; imm-printed and so on",
    )
    _model(command)
    command.add_argument(
        "--corrections", metavar="JSON", help="from the editor, with its settings; for one input"
    )
    command.add_argument("--voices", type=int, metavar="N", help="a result for each of N singers, up to 4")
    command.add_argument("--weights", metavar="NPZ", help="your own, from `sfmodel train`")
    command.add_argument("--fmin", type=float, metavar="HZ", help="the lowest pitch")
    command.add_argument("--fmax", type=float, metavar="HZ", help="the highest pitch")


def _model(command: argparse.ArgumentParser, *, seeds: bool = False) -> None:
    command.add_argument("-K", "--K", type=int, help="the number of filters")
    command.add_argument("-R", "--R", type=int, help="the number of accompaniment spectra")
    command.add_argument("--beta", type=float, help="the Viterbi smoothness")
    if seeds:
        command.add_argument("--seeds", "--seed", type=int, nargs="+", default=[0], metavar="SEED")
    else:
        command.add_argument("--seed", type=int, default=0)
