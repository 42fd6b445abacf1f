"""The order of training: a common start, then one short round for each fold of artists and one on them all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sfmodel.runtime.cache import Arrays, read_arrays, write_arrays
from sfmodel.runtime.errors import check_seed
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.settings import check_limits
from sfmodel.training.backings import render
from sfmodel.training.examples import Example
from sfmodel.training.pools import digest, pool, studio_digest
from sfmodel.training.remix import Studio
from sfmodel.training.stems import Material


@dataclass(frozen=True)
class Recipe:
    """How much to train."""

    examples: int = 3000
    """Remixes of the base recordings, and as many again of the others."""
    steps: int = 4000
    """Batches in the common start."""
    last_steps: int = 1200
    """Batches in each last round."""
    folds: int = 3
    """Groups of artists, each scored by a model that never heard it. 0 scores only those held out."""
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {"examples": (1, 10**5), "steps": (1, 10**7), "last_steps": (1, 10**7), "folds": (0, 20)}
        check_limits(self, limits)
        check_seed(self.seed)


def deal(artists: Sequence[str], folds: int) -> list[list[str]]:
    """The artists of a list of recordings, in groups with about as many recordings each."""
    counts, groups = Counter(sorted(artists)), list[list[str]]([] for _ in range(folds))
    for artist, _ in counts.most_common():
        min(groups, key=lambda group: sum(counts[name] ** 0.5 for name in group)).append(artist)
    return [sorted(group) for group in groups if group]


class Course:
    """The rounds of one recipe. Each result is kept in `work`, under a name made from what decides it."""

    def __init__(
        self,
        base: Sequence[Material],
        stems: Sequence[Material],
        recipe: Recipe,
        work: Path,
        *,
        soundfont: PathLike | None = None,
        progress: bool = False,
    ) -> None:
        self.recipe, self.work, self.progress = recipe, work, progress
        self.folds = deal([stem.artist for stem in stems], recipe.folds or 1)
        self.common = Studio(base, *self._rendered(soundfont) if soundfont else ())
        bands = [replace(stem, voice=None, melody=None) for stem in base[::3]]
        self.studios = [
            replace(self.common, stems=[*(stem for stem in stems if stem.artist in fold), *bands])
            for fold in self.folds
        ]
        self.name = digest(*map(studio_digest, [self.common, *self.studios]), recipe.examples, recipe.seed)

    def pool(self, fold: int | None) -> list[Example]:
        """The remixes of one fold's artists, or of the base. No remix joins two folds."""
        count, seed = self.recipe.examples, self.recipe.seed
        if fold is None:
            return pool(self.common, count, (seed, 0), self.work, self.progress)
        return pool(
            self.studios[fold], -(-count // len(self.folds)), (seed, fold + 1), self.work, self.progress
        )

    def start(self) -> Arrays:
        """The weights that have heard only the base."""
        return self._round("start", None)

    def model(self, without_fold: int | None = None) -> Arrays:
        """The finished weights, which have heard all artists, or all but one fold's."""
        return self._round("last", without_fold)

    def _round(self, stage: str, without_fold: int | None) -> Arrays:
        from sfmodel.training.loop import learn

        steps = (self.recipe.steps, self.recipe.last_steps)[: 1 if stage == "start" else 2]
        file = self.work / f"weights-{digest(self.name, steps, without_fold)}.npz"
        if not file.exists():
            start, examples = None if stage == "start" else self.start(), self.pool(None)
            if start:
                heard = [
                    e for fold in range(len(self.folds)) if fold != without_fold for e in self.pool(fold)
                ]
                examples = heard + examples[: max(1, len(heard) * 2 // 3)]
            with tqdm(total=steps[-1], desc=f"{stage} round", unit="step", disable=not self.progress) as bar:
                rate = 0.01 if start else 0.02
                weights = learn(
                    examples,
                    steps[-1],
                    start,
                    rate=rate,
                    seed=self.recipe.seed,
                    progress=lambda _: bar.update(),
                )[0]
            write_arrays(file, weights)
        return read_arrays(file)

    def _rendered(self, soundfont: PathLike) -> list[list[np.ndarray]]:
        count, seed = -(-self.recipe.examples // 8), self.recipe.seed
        file = self.work / f"backings-{digest(str(soundfont), count, seed)}.npz"
        if not file.exists():
            kinds = {"bands": False, "leads": True}
            write_arrays(
                file, {k: np.array(render(count, soundfont, seed, leads=v)) for k, v in kinds.items()}
            )
        return [list(pieces) for pieces in read_arrays(file).values()]
