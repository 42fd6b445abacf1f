"""Retrain the onset network: `python -m sfmodel.training.onsets`. It needs the solo notes and the charts.

It learns from the default method's melodies of those recordings. Its card holds the scores of networks that were
trained in the same way without the clip that they are scored on, from which the stored runs `chart-notes` and
`solo-notes` are copied.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.songs import solo_notes
from sfmodel.evaluation.metrics import written_note_score
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.runtime.files import write_text
from sfmodel.transcription.notes import notes_from_cues
from sfmodel.transcription.onsets import FEATURES, LAYERS, REACH, WEIGHTS, Cues, OnsetNetwork
from sfmodel.transcription.segmentation import HOP

DATA = {
    "solo-notes": "The validation set of Klangio's MML26 challenge: solo voices and their notes. No licence is stated.",
    "songs-charts": "Songs by Jonathan Coulton, with karaoke charts from UltraStar Deluxe. CC BY-NC 3.0.",
}
CHANNELS = 16
MEMBERS = 3
STEPS = 400
BATCH = 16
EXCERPT = 160  # frames
WIDTH = 0.025  # seconds: the standard deviation of the target around each onset
# Both sets mark a note once its vowel sounds. Vocadito's musicians mark it earlier, as its pitch begins.
ADVANCE = 0.025  # seconds by which the targets precede the marks
CHART_WEIGHT = 0.6  # the charts have most of the notes, but one singer and less exact times


@dataclass(frozen=True, eq=False)
class Example:
    """A clip's cues, and its true notes (count, 3): onset, offset and MIDI number."""

    dataset: str
    clip: str
    cues: Cues
    notes: np.ndarray

    @classmethod
    def of(cls, dataset: str, clip: str, melody: Melody, notes: np.ndarray) -> "Example":
        """From a tracked melody."""
        even = melody.at(np.arange(0, melody.times[-1], HOP))
        assert even.level is not None and even.change is not None
        cues = Cues.of(hz_to_midi(np.maximum(even.f0, 1)), even.voiced, even.level, even.change)
        return cls(dataset, clip, cues, notes)

    @property
    def distances(self) -> np.ndarray:
        """(N,): the seconds from each frame to the nearest onset."""
        times = HOP * np.arange(len(self.cues.voiced))
        return np.abs(times[:, None] - (self.notes[:, 0] - ADVANCE)).min(axis=1)

    @property
    def is_chart(self) -> bool:
        """Whether the notes are a karaoke chart's."""
        return self.dataset == "songs-charts"


def untrained() -> torch.nn.Sequential:
    """One member of an `OnsetNetwork`, which gives log odds."""
    sizes = [len(FEATURES), *[CHANNELS] * (len(LAYERS) - 1), 1]
    layers: list[torch.nn.Module] = []
    for index, (width, dilation) in enumerate(LAYERS):
        layers += [torch.nn.Conv1d(sizes[index], sizes[index + 1], width, dilation=dilation), torch.nn.ReLU()]
    return torch.nn.Sequential(*layers[:-1])


def as_arrays(member: torch.nn.Sequential) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each layer's weights and biases, rounded as they are stored."""
    values = [parameter.detach().numpy().round(4) for parameter in member.parameters()]
    return list(zip(values[::2], values[1::2], strict=True))


def train(examples: Sequence[Example], *, members: int = MEMBERS, steps: int = STEPS) -> OnsetNetwork:
    """Fit each member to excerpts around the onsets, which are stretched in time and scaled at random."""
    features = np.hstack([example.cues.features for example in examples]).T
    distances = [example.distances for example in examples]
    targets = np.exp(-((np.concatenate(distances) / WIDTH) ** 2) / 2).astype(np.float32)
    shares = [CHART_WEIGHT if example.is_chart else 1.0 for example in examples]
    chances = np.concatenate([share * (near < 0.5) for share, near in zip(shares, distances, strict=True)])
    fitted = [_fit(features, targets, chances / chances.sum(), steps, seed) for seed in range(members)]
    return OnsetNetwork([as_arrays(member) for member in fitted])


def _fit(
    features: np.ndarray, targets: np.ndarray, chances: np.ndarray, steps: int, seed: int
) -> torch.nn.Sequential:
    """One member, from `features` (N, feature). `chances` (N,) say how often each frame is an excerpt's middle."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    member = untrained()
    optimiser = torch.optim.AdamW(member.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    for middles in rng.choice(len(features), (steps, BATCH, 1), p=chances):
        speeds = np.exp(rng.uniform(-0.2, 0.2, (BATCH, 1)))
        frames = np.rint(middles + speeds * (np.arange(EXCERPT) - EXCERPT // 2)).astype(int)
        frames = frames.clip(0, len(features) - 1)
        gains = rng.uniform(0.75, 1.25, (BATCH, len(FEATURES), 1)).astype(np.float32)
        log_odds = member(torch.from_numpy(features[frames].transpose(0, 2, 1) * gains))[:, 0]
        wanted = torch.from_numpy(targets[frames[:, REACH:-REACH]])
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(log_odds, wanted).backward()
        optimiser.step()
        schedule.step()
    return member


def held_out_scores(examples: Sequence[Example], **how: int) -> list[dict[str, Any]]:
    """Each clip's F-measure under a network that lacked its half of the clips, and under one that lacked its whole set.

    The halves may share singers, since the charts have one and the solo voices are not named. The sets share none.
    """
    splits: dict[str, list[Sequence[Example]]] = {
        "clips": [examples[::2], examples[1::2]],
        "set": [[example for example in examples if example.dataset == name] for name in DATA],
    }
    rows = []
    for held_out, parts in splits.items():
        for training, scored in (parts, parts[::-1]):
            network = train(training, **how)
            for example in scored:
                notes = notes_from_cues(example.cues, network)
                score = round(written_note_score(notes, example.notes, is_chart=example.is_chart), 2)
                rows.append(
                    {"dataset": example.dataset, "clip": example.clip, "held out": held_out, "F": score}
                )
    return rows


def as_text(network: OnsetNetwork, scores: list[dict[str, Any]]) -> str:
    """The network and its card, as they are stored."""
    card = {"format": 1, "command": "python -m sfmodel.training.onsets", "data": DATA, "features": FEATURES}
    members = [
        [[values.astype(float).round(4).tolist() for values in layer] for layer in layers]
        for layers in network.members
    ]
    entries = {**card, "scores": scores, "members": members}
    return "{\n" + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n}\n"


def tracked_examples() -> list[Example]:
    """Every clip of `DATA`, with the default method's melody."""
    examples = []
    for dataset, clips in zip(DATA, (solo_notes(), load_dataset("songs-charts")), strict=True):
        for clip in clips:
            recording = clip.load()
            melody = extract_melody(recording.mix)
            examples.append(Example.of(dataset, clip.name, melody, np.asarray(recording.spans)))
    return examples


if __name__ == "__main__":
    torch.set_num_threads(1)  # the batches are too small to share, and the sums then come in one order
    everything = tracked_examples()
    write_text(WEIGHTS, as_text(train(everything), held_out_scores(everything)), overwrite=True)
    print(f"Wrote {WEIGHTS}")
