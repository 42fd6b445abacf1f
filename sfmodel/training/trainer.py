"""The training schedule: pre-training on the base, then fine-tuning without each fold and on all the data."""

import math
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
    cached_examples,
    digest,
    mask_example,
    melody_example,
)


@dataclass(frozen=True)
class TrainingSettings:
    """How much to train.

    Parameters
    ----------
    examples : int
        The number of remixes of the base recordings. The other recordings give as many again.
    steps : int
        The number of batches in pre-training.
    last_steps : int
        The number of batches in each fine-tuning.
    folds : int
        The number of groups of artists. Each is scored by a model that was trained without it. With 0, only the
        held-out artists are scored.
    seed : int
        Decides the remixes, the initial weights and the order of the examples.
    """

    examples: int = 3000
    steps: int = 3600
    last_steps: int = 1600
    folds: int = 2
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {"examples": (1, 10**5), "steps": (1, 10**7), "last_steps": (1, 10**7), "folds": (0, 20)}
        check_limits(self, limits)
        check_seed(self.seed)

    def for_the_mask(self) -> "TrainingSettings":
        """Smaller settings for the mask network, which starts from the Wiener mask and has costlier examples."""
        return replace(
            self,
            examples=math.ceil(self.examples / 4),
            steps=math.ceil(self.steps / 4),
            last_steps=math.ceil(self.last_steps * 5 / 8),
        )


def split_by_artist(artists: Sequence[str], folds: int) -> list[list[str]]:
    """Split artists into folds of about equal size.

    An artist's size is the square root of their number of recordings.

    Parameters
    ----------
    artists : list of str
        The artist of each recording.
    folds : int
        The number of folds. There are fewer if there are too few artists.

    Returns
    -------
    list of lists of str
        The sorted artists of each fold. No artist is in two.
    """
    counts = Counter(sorted(artists))

    def size(group: list[str]) -> float:
        return sum(counts[artist] ** 0.5 for artist in group)

    groups: list[list[str]] = [[] for _ in range(folds)]
    for artist, _ in counts.most_common():
        smallest = min(groups, key=size)
        smallest.append(artist)
    return [sorted(group) for group in groups if group]


@dataclass(frozen=True, eq=False)
class Trainer:
    """Trains one of the two networks, and stores every finished stage so that a run can be resumed.

    Parameters
    ----------
    base : list of Clip
        The recordings for pre-training.
    clips : list of Clip
        The recordings for fine-tuning, which are split into folds by artist.
    settings : TrainingSettings
        How much to train.
    work : Path
        The folder for examples and weights. Each file is named by a hash of its inputs and settings.
    soundfont : path, optional
        A General MIDI .sf2 file, with which more accompaniments and leads are rendered.
    progress : bool
        Whether to show progress bars.
    tracker : Path, optional
        Without it, the melody network is trained. With it, the mask network is trained, and these weights track
        the melody of its examples.
    """

    base: Sequence[Clip]
    clips: Sequence[Clip]
    settings: TrainingSettings
    work: Path
    soundfont: PathLike | None = None
    progress: bool = False
    tracker: Path | None = None

    @cached_property
    def folds(self) -> list[list[str]]:
        """The artists of each fold."""
        return split_by_artist([clip.artist or clip.name for clip in self.clips], self.settings.folds or 1)

    @cached_property
    def _augmenters(self) -> dict[int | None, tuple[Augmenter, str]]:
        """The augmenter of the base (`None`) and of each fold, with its hash. No remix combines two folds."""
        rate = MASK_RATE if self.tracker else RATE
        base_stems = [load_stems(clip, rate) for clip in self.base]
        stems = [load_stems(clip, rate) for clip in self.clips]
        accompaniments, leads = self._rendered(rate)
        augmenters: dict[int | None, Augmenter] = {None: Augmenter(base_stems, accompaniments, leads, rate)}
        # Every fold also gets a third of the base's accompaniments, without their voices.
        shared = [replace(stem, voice=None, melody=None) for stem in base_stems[::3]]
        for index, artists in enumerate(self.folds):
            own = [stem for stem in stems if stem.artist in artists]
            augmenters[index] = Augmenter(own + shared, accompaniments, leads, rate)
        tracker = np.frombuffer(self.tracker.read_bytes() if self.tracker else b"", np.uint8)
        return {
            fold: (augmenter, digest(augmenter_digest(augmenter), tracker, self.settings.seed))
            for fold, augmenter in augmenters.items()
        }

    def pool(self, fold: int | None) -> list[Any]:
        """The training examples of one fold, counted from 0, or of the base if `fold` is `None`."""
        augmenter, name = self._augmenters[fold]
        if fold is None:
            count = self.settings.examples
            number = 0
        else:
            count = math.ceil(self.settings.examples / len(self.folds))
            number = fold + 1
        seed = (self.settings.seed, number)
        file = self.work / f"examples-{name}-{number}"
        if self.tracker:
            make = partial(mask_example, self.tracker)
            return cached_examples(make, MaskExample, augmenter, count, seed, file, self.progress)
        return cached_examples(melody_example, MelodyExample, augmenter, count, seed, file, self.progress)

    def start(self) -> Arrays:
        """The weights after pre-training on the base."""

        def inputs() -> tuple[list[Any], None]:
            return self.pool(None), None

        return self._stage(self.settings.steps, 0.02, (), inputs)

    def model(self, without_fold: int | None = None) -> Arrays:
        """The weights after fine-tuning on all folds, or on all but `without_fold`."""

        def inputs() -> tuple[list[Any], Arrays]:
            start = self.start()
            examples = []
            for fold in range(len(self.folds)):
                if fold != without_fold:
                    examples += self.pool(fold)
            from_base = max(1, len(examples) * 2 // 3)  # so that the network does not forget the base
            return examples + self.pool(None)[:from_base], start

        return self._stage(self.settings.last_steps, 0.01, (self.settings.steps, without_fold), inputs)

    def _stage(
        self, steps: int, rate: float, key: object, inputs: Callable[[], tuple[list[Any], Arrays | None]]
    ) -> Arrays:
        """Train on the examples and initial weights that `inputs` returns, unless the result is stored.

        `key` holds whatever else distinguishes this stage from the others.
        """
        from sfmodel.training.loop import learn  # only training itself needs PyTorch

        names = [name for _, name in self._augmenters.values()]
        file = self.work / f"weights-{digest(names, self.settings.examples, steps, key)}.npz"
        if not file.exists():
            examples, start = inputs()
            with tqdm(total=steps, unit="step", leave=False, disable=not self.progress) as bar:
                weights, _ = learn(
                    examples,
                    steps,
                    start,
                    rate=rate,
                    seed=self.settings.seed,
                    progress=lambda _: bar.update(),
                )
            write_arrays(file, weights)
        return read_arrays(file)

    def _rendered(self, rate: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The accompaniments and the leads that are rendered with the sound font, if there is one."""
        if not self.soundfont:
            return [], []
        count = math.ceil(self.settings.examples / 10)
        seed = self.settings.seed
        file = self.work / f"backings-{digest(str(self.soundfont), count, seed, rate)}.npz"
        if not file.exists():
            accompaniments = render(count, self.soundfont, seed, rate, leads=False)
            leads = render(count, self.soundfont, seed, rate, leads=True)
            write_arrays(file, {"bands": np.array(accompaniments), "leads": np.array(leads)})
        arrays = read_arrays(file)
        return list(arrays["bands"]), list(arrays["leads"])
