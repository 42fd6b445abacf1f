"""Training as users call it: from folders of stems to weights and their card."""

import tempfile
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sfmodel import __version__
from sfmodel.datasets.clips import Clip
from sfmodel.neural.weights import Weights
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, as_path, refuse_existing, whole_file, write_text
from sfmodel.training.augment.stems import excerpts
from sfmodel.training.card import card_text
from sfmodel.training.trainer import Trainer, TrainingSettings
from sfmodel.training.validation import ClipResult, calibration, validate


def train(
    clips: Sequence[Clip],
    output: PathLike,
    settings: TrainingSettings,
    *,
    base: Sequence[Clip] = (),
    hold_out: Collection[str] = (),
    soundfont: PathLike | None = None,
    work: PathLike | None = None,
    command: str = "sfmodel.training.train.train",
    overwrite: bool = False,
    progress: bool = False,
) -> Weights:
    """Train both networks, score them, and write `output` with its card beside it, ending in .md.

    `base` is learnt first and never scored. The artists in `hold_out` are only scored. Those of `clips` are dealt
    into the recipe's folds; if it has none, and nobody is held out, every fifth is. A folder `work` keeps what
    is finished, so that an interrupted run goes on from there.
    """
    output, card = as_path(output), as_path(output).with_suffix(".md")
    _check(output, card, overwrite)
    clips, base = (
        [replace(clip, artist=clip.artist or clip.name) for clip in group] for group in (clips, base)
    )
    artists = sorted({clip.artist for clip in (*clips, *base)})
    for artist in hold_out:
        check_choice("artist", artist, artists)
    hold_out = hold_out or (() if settings.folds else artists[4::5])
    held_out = [clip for clip in (*base, *clips) if clip.artist in hold_out]
    clips, base = ([clip for clip in group if clip.artist not in hold_out] for group in (clips, base))
    if not clips:
        raise InputError("No recording is left to learn from: give more stems, or hold out fewer artists.")
    if settings.folds and (both := {clip.artist for clip in clips} & {clip.artist for clip in base}):
        raise InputError(
            f"{min(both)!r} is in the base too, so no fold could leave them out: take them out of one."
        )

    with tempfile.TemporaryDirectory(prefix="sfmodel-") as scratch:
        folder, first = as_path(work or scratch), base if settings.folds else [*base, *clips]
        melody = Trainer(excerpts(first, 3), excerpts(clips, 3), settings, folder, soundfont, progress)
        Weights({"melody": melody.start()}, {}).save(tracker := Path(scratch, "start.npz"))
        mask = Trainer(
            excerpts(first, 1),
            excerpts(clips, 1),
            settings.for_the_mask(),
            folder,
            soundfont,
            progress,
            tracker,
        )
        folds = dict(enumerate(melody.folds)) if settings.folds and len(melody.folds) > 1 else {}
        parts = {"base": base} | ({} if folds else {"training": clips})
        results: list[ClipResult] = []
        for fold in [*folds, None]:
            part = "held out" if fold is None else f"fold {fold + 1}"
            scored = (
                excerpts(held_out, 1)
                if fold is None
                else [c for c in melody.clips if c.artist in folds[fold]]
            )
            networks, parts[part] = {"melody": melody.model(fold), "mask": mask.model(fold)}, scored
            Weights(networks, {}).save(file := Path(scratch, f"{part}.npz"))
            results += [({"part": part} | row, frames) for row, frames in validate(file, scored, progress)]

    facts = {
        "sfmodel": __version__,
        "command": command,
        "recipe": asdict(settings),
        "weights": {name: sum(value.size for value in arrays.values()) for name, arrays in networks.items()},
        "soundfont": soundfont and as_path(soundfont).name,
        "data": _data(parts),
        "scores": [row for row, _ in results],
    }
    networks["melody"]["calibration"], facts["calibration error"] = calibration(results)
    (weights := Weights(networks, facts)).save(output, overwrite=overwrite)
    write_text(card, card_text(facts), overwrite=overwrite)
    return weights


def _check(output: Path, card: Path, overwrite: bool) -> None:
    """Whatever would stop the last step stops the first."""
    if find_spec("torch") is None:
        raise InputError('Training needs PyTorch: run pip install ".[train]" in the checkout.')
    if output.suffix != ".npz":
        raise InputError(f"{output} cannot hold weights: give a name that ends in .npz.")
    for path in () if overwrite else (output, card):
        refuse_existing(path)
    with whole_file(probe := output.with_name(f".{output.stem}.probe")):
        pass
    probe.unlink()


def _data(parts: dict[str, list[Clip]]) -> list[dict[str, Any]]:
    return [
        {"part": part, "artist": clip.artist, "terms": clip.terms}
        for part, clips in parts.items()
        for clip in clips
    ]
