"""The order of training: a common start, then one short round for each fold of artists and one on them all."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from sfmodel.datasets.clips import Clip
from sfmodel.melody.settings import RATE
from sfmodel.runtime.cache import Arrays, read_arrays, write_arrays
from sfmodel.runtime.errors import check_seed
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.settings import check_limits
from sfmodel.training.augment.backings import render
from sfmodel.training.augment.remix import Augmenter
from sfmodel.training.augment.stems import load_stems
from sfmodel.training.examples import (
    MASK_RATE,
    MaskExample,
    MelodyExample,
    augmenter_digest,
    digest,
    mask_example,
    melody_example,
    pool,
)


@dataclass(frozen=True)
class TrainingSettings:
    """How much to train."""

    examples: int = 3000
    """Remixes of the base recordings, and as many again of the others."""
    steps: int = 3600
    """Batches in the common start."""
    last_steps: int = 1600
    """Batches in each last round."""
    folds: int = 2
    """Groups of artists, each scored by a model that never heard it. 0 scores only those held out."""
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {"examples": (1, 10**5), "steps": (1, 10**7), "last_steps": (1, 10**7), "folds": (0, 20)}
        check_limits(self, limits)
        check_seed(self.seed)

    def for_the_mask(self) -> "TrainingSettings":
        """The mask's network starts from a fair answer, and its examples cost more."""
        return replace(
            self,
            examples=-(-self.examples // 4),
            steps=-(-self.steps // 4),
            last_steps=-(-self.last_steps * 5 // 8),
        )


def split_by_artist(artists: Sequence[str], folds: int) -> list[list[str]]:
    """The artists of a list of recordings, in groups with about as many recordings each."""
    counts, groups = Counter(sorted(artists)), list[list[str]]([] for _ in range(folds))
    for artist, _ in counts.most_common():
        min(groups, key=lambda group: sum(counts[name] ** 0.5 for name in group)).append(artist)
    return [sorted(group) for group in groups if group]


@dataclass(frozen=True, eq=False)
class Trainer:
    """The rounds of one network. Each result is kept in `work`, under a name made from what decides it."""

    base: Sequence[Clip]
    clips: Sequence[Clip]
    settings: TrainingSettings
    work: Path
    soundfont: PathLike | None = None
    progress: bool = False
    tracker: Path | None = None
    """For the mask's course, the weights that track the melody of its examples. `None` is the melody's course."""

    @cached_property
    def folds(self) -> list[list[str]]:
        """The artists of each fold."""
        return split_by_artist([clip.artist or clip.name for clip in self.clips], self.settings.folds or 1)

    @cached_property
    def _augmenters(self) -> dict[int | None, tuple[Augmenter, str]]:
        """The base's studio and each fold's, with their names. No remix joins two folds."""
        rate = MASK_RATE if self.tracker else RATE
        base, stems = ([load_stems(clip, rate) for clip in clips] for clips in (self.base, self.clips))
        augmenters: dict[int | None, Augmenter] = {None: Augmenter(base, *self._rendered(rate), rate)}
        accompaniments = [replace(stem, voice=None, melody=None) for stem in base[::3]]
        for index, fold in enumerate(self.folds):
            augmenters[index] = replace(
                augmenters[None],
                stems=[*(stem for stem in stems if stem.artist in fold), *accompaniments],
            )
        tracker = np.frombuffer(self.tracker.read_bytes() if self.tracker else b"", np.uint8)
        return {
            key: (augmenter, digest(augmenter_digest(augmenter), tracker, self.settings.seed))
            for key, augmenter in augmenters.items()
        }

    def pool(self, fold: int | None) -> list[Any]:
        """The examples of one fold's artists, or of the base."""
        (augmenter, name), count = self._augmenters[fold], self.settings.examples
        count, number = (count, 0) if fold is None else (-(-count // len(self.folds)), fold + 1)
        how = (
            augmenter,
            count,
            (self.settings.seed, number),
            self.work / f"examples-{name}-{number}",
            self.progress,
        )
        return (
            pool(partial(mask_example, self.tracker), MaskExample, *how)
            if self.tracker
            else pool(melody_example, MelodyExample, *how)
        )

    def start(self) -> Arrays:
        """The weights that have heard only the base."""
        return self._round(self.settings.steps, 0.02, (), lambda: (self.pool(None), None))

    def model(self, without_fold: int | None = None) -> Arrays:
        """The finished weights, which have heard all artists, or all but one fold's."""

        def inputs() -> tuple[list[Any], Arrays]:
            start = self.start()
            heard = [
                one for fold in range(len(self.folds)) if fold != without_fold for one in self.pool(fold)
            ]
            return heard + self.pool(None)[: max(1, len(heard) * 2 // 3)], start

        return self._round(self.settings.last_steps, 0.01, (self.settings.steps, without_fold), inputs)

    def _round(
        self, steps: int, rate: float, after: object, inputs: Callable[[], tuple[list[Any], Arrays | None]]
    ) -> Arrays:
        from sfmodel.training.loop import learn

        names = [name for _, name in self._augmenters.values()]
        file = self.work / f"weights-{digest(names, self.recipe.examples, steps, after)}.npz"
        if not file.exists():
            examples, start = inputs()
            with tqdm(total=steps, unit="step", leave=False, disable=not self.progress) as bar:
                found = learn(
                    examples,
                    steps,
                    start,
                    rate=rate,
                    seed=self.settings.seed,
                    progress=lambda _: bar.update(),
                )
            write_arrays(file, found[0])
        return read_arrays(file)

    def _rendered(self, rate: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        if not self.soundfont:
            return [], []
        count, seed = -(-self.settings.examples // 10), self.settings.seed
        file = self.work / f"backings-{digest(str(self.soundfont), count, seed, rate)}.npz"
        if not file.exists():
            pieces = {
                name: render(count, self.soundfont, seed, rate, leads=name == "leads")
                for name in ("bands", "leads")
            }
            write_arrays(file, {name: np.array(found) for name, found in pieces.items()})
        arrays = read_arrays(file)
        return list(arrays["bands"]), list(arrays["leads"])
