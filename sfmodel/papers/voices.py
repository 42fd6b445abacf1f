"""The stored run `voices`: melodies and stems of several singers at once. It is our extension of the papers."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import mir_eval
import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip
from sfmodel.datasets.duets import Ensemble, load_duets
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.polyphony.melodies import extract_melodies
from sfmodel.polyphony.parts import separate_voices

ACCOMPANIED = "pairs over an accompaniment"
_PAIR_SECONDS = 7
_PARTNER = 3  # a singer is paired with the one who comes this many places later in the sorted names


def pitch_f_measure(found: Sequence[Melody], true: Sequence[Melody]) -> float:
    """The F-measure in percent of each frame's pitches, to within 50 cents, whichever voice they are given to."""

    def frames(melodies: Sequence[Melody]) -> tuple[np.ndarray, list[np.ndarray]]:
        times = melodies[0].times
        f0 = np.column_stack([melody.at(times).signed_f0 for melody in melodies])
        return times, [row[row > 0] for row in f0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mir_eval")  # it warns that it resamples the estimate
        precision, recall, *_ = mir_eval.multipitch.metrics(*frames(true), *frames(found))
    return 200 * precision * recall / (precision + recall) if precision + recall else 0.0


def mean_sdr(found: Sequence[Audio], true: Sequence[Audio]) -> float:
    """The mean over the voices of the plain SDR in dB, with the stems in the given order."""
    ratios = [
        np.sum(voice.samples**2) / np.sum((voice.samples - stem.samples) ** 2)
        for stem, voice in zip(found, true, strict=True)
    ]
    return float(np.mean(10 * np.log10(ratios)))


def ensemble_scores(ensemble: Ensemble) -> dict[str, float]:
    """Pitch F, the SDR along the true melodies, and the SDR along the tracked ones in their best order."""
    mix = ensemble.mix
    tracked = extract_melodies(mix, len(ensemble.voices))
    blind = separate_voices(mix, tracked).voices
    return {
        "pitch F": pitch_f_measure(tracked, ensemble.melodies),
        "informed SDR": mean_sdr(separate_voices(mix, ensemble.melodies).voices, ensemble.voices),
        "blind SDR": max(mean_sdr(order, ensemble.voices) for order in permutations(blind)),
    }


def recorded_sets() -> dict[str, list[Ensemble]]:
    """The duets, quartets and unisons. The first and third voices of each quartet also count as a duet."""
    sets: dict[str, list[Ensemble]] = {"duets": [], "quartets": [], "unisons": []}
    for piece in load_duets():
        if len(piece.voices) == 4:
            sets["quartets"].append(piece)
            sets["duets"].append(replace(piece, voices=piece.voices[::2], melodies=piece.melodies[::2]))
        else:
            sets["unisons" if "unison" in piece.name else "duets"].append(piece)
    return sets


def mir_pairs() -> list[Ensemble]:
    """Each singer of MIR-40 in their second song, with its accompaniment and another singer's third song."""
    clips = {clip.name: clip for clip in load_dataset("mir-40")}
    singers = sorted({name.split("_")[0] for name in clips})
    partners = singers[_PARTNER:] + singers[:_PARTNER]
    return [
        _pair(clips[f"{singer}_2_02"], clips[f"{partner}_3_02"])
        for singer, partner in zip(singers, partners, strict=True)
    ]


def _pair(first: Clip, second: Clip) -> Ensemble:
    """The beginnings of two clips, with the second voice as loud as the first."""
    one, other = first.load(), second.load()
    assert one.voice and one.accompaniment and one.melody and other.voice and other.melody
    rate = one.voice.rate
    length = min(one.voice.samples.shape[1], other.voice.samples.shape[1], _PAIR_SECONDS * rate)
    lead, partner, accompaniment = (
        stem.samples[:, :length] for stem in (one.voice, other.voice, one.accompaniment)
    )
    times = one.melody.times[one.melody.times < length / rate - 0.03]
    return Ensemble(
        f"{first.name} with {second.name}",
        [Audio(lead, rate), Audio(partner * lead.std() / partner.std(), rate)],
        [one.melody.at(times), other.melody.at(times)],
        Audio(accompaniment, rate),
    )


def _solo_scores(clip: Clip) -> dict[str, float]:
    """What it costs to ask for two voices where there is one."""
    recording = clip.load()
    assert recording.melody
    first, second = extract_melodies(recording.mix, 2)
    scores = {"second voiced": 100 * float(second.voiced.mean())}
    for label, melody in (("first", first), ("single", extract_melody(recording.mix))):
        measures = melody_scores(melody, recording.melody)
        scores |= {f"{label} {name}": measures[name] for name in ("RPA", "OA")}
    return scores


def voices_run() -> pd.DataFrame:
    """A row for each clip of each set. The rows of MIR-40, which has one singer, fill columns of their own."""
    pairs = mir_pairs()
    alone = [replace(pair, accompaniment=None) for pair in pairs]
    rows = []
    for dataset, ensembles in (recorded_sets() | {"pairs": alone, ACCOMPANIED: pairs}).items():
        for ensemble in ensembles:
            scores = ensemble_scores(ensemble)
            if dataset == "duets":
                stems = separate_voices(ensemble.mix, ensemble.melodies, K=1).voices
                scores["informed SDR, one filter"] = mean_sdr(stems, ensemble.voices)
            rows.append({"dataset": dataset, "clip": ensemble.name, **scores})
    rows += [
        {"dataset": "mir-40", "clip": clip.name, **_solo_scores(clip)} for clip in load_dataset("mir-40")
    ]
    return pd.DataFrame(rows)
