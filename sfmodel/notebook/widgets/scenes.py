"""The scenes that need no recording of the reader's: a vowel, the recovery of a chirp, a trellis and singers."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.singers import SungSong
from sfmodel.evaluation.singers import accuracy_table, cross_validate
from sfmodel.notebook import plots
from sfmodel.notebook.plots import charts, lessons
from sfmodel.notebook.style import BLUE, GREEN, RED, figure, legend, png
from sfmodel.notebook.widgets.scene import Control, Scene, Values, View
from sfmodel.notebook.widgets.song_scenes import arguments
from sfmodel.papers import recovery
from sfmodel.runtime.compute import Progress
from sfmodel.singer.features import Features
from sfmodel.singer.settings import METHODS, SingerSettings
from sfmodel.synthesis.glottis import glottal_harmonics
from sfmodel.synthesis.voice import SINGERS, VOWELS, held_vowel, tract_gain


class VowelScene(Scene):
    """Pitch and glottis move the harmonics; the vowel moves only the envelope."""

    def __init__(self, pitch: float, vowel: str, open_quotient: float) -> None:
        self.first = pitch, vowel, open_quotient

    def controls(self) -> list[Control]:
        return [
            Control("pitch", "Pitch (Hz)", self.first[0], (110, 147, 196, 262, 349, 440, 587, 784)),
            Control("vowel", "Vowel", self.first[1], list(VOWELS)),
            Control(
                "open_quotient", "Open quotient", self.first[2], (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
            ),
        ]

    def view(self, values: Values, progress: Progress) -> View:
        count = int(4000 / values["pitch"])
        return View(
            values, f"{count} harmonics sample the filter below 4 kHz.", f"held_vowel({arguments(values)})"
        )

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        fig, ax = figure()
        axis = np.arange(4000.0)
        for shown, label, colour in ((pinned, "pinned", GREEN), (view, "harmonics", BLUE)):
            if shown:
                pitch, vowel = shown.result["pitch"], np.array(VOWELS[shown.result["vowel"]])
                source = np.abs(glottal_harmonics(int(4000 / pitch), shown.result["open_quotient"]))
                harmonics = pitch * np.arange(1, len(source) + 1)
                levels = plots.decibels(
                    (source / source.max() * tract_gain(harmonics, vowel, SINGERS["alto"])) ** 2
                )
                ax.vlines(harmonics, -60, levels, color=colour, lw=5 if shown is pinned else 2, label=label)
        ax.plot(
            axis, plots.decibels(tract_gain(axis, vowel, SINGERS["alto"]) ** 2), color=RED, label="filter"
        )
        ax.set(xlabel="Frequency (Hz)", ylabel="Level (dB)", ylim=(-50, 35))
        return png(legend(fig))

    def sounds(self, view: View) -> dict[str, Audio]:
        return {"Vowel": held_vowel(**view.result)}


class RecoveryScene(Scene):
    """The first synthetic experiment, from other starts and for more or fewer iterations."""

    def __init__(self, K: int, iterations: int, seed: int) -> None:
        self.first = K, iterations, seed

    def controls(self) -> list[Control]:
        return [
            Control("K", "K", self.first[0], (1, 2, 3, 4, 6)),
            Control("iterations", "Iterations", self.first[1], (1, 2, 5, 10, 20, 50, 100, 300)),
            Control("seed", "Seed", self.first[2], range(10)),
        ]

    def view(self, values: Values, progress: Progress) -> View:
        truth = recovery.chirp(values["K"])
        fitted = recovery.recover(truth.voice(), truth.W_F0, R=0, **values)
        pairing = recovery.pair_envelopes(truth, fitted)
        score = f"Cost {fitted.cost[-1]:.4f}; the envelopes are {pairing.errors(pairing.estimated).mean():.1f} dB off."
        call = f"truth = recovery.chirp({values['K']})\n"
        call += f"recovery.recover(truth.voice(), truth.W_F0, R=0, {arguments(values)})"
        return View(pairing, score, call)

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        return png(charts.envelopes(view.result, pinned=pinned.result if pinned else None))


class TrellisScene(Scene):
    """A reader's own `viterbi(salience, beta)`, which gives scores, pointers and a path."""

    def __init__(
        self, viterbi: Callable[..., tuple[np.ndarray, ...]], salience: np.ndarray, beta: float
    ) -> None:
        self.viterbi, self.salience, self.beta = viterbi, salience, beta

    def controls(self) -> list[Control]:
        return [Control("beta", "β", self.beta, (0, 0.25, 0.5, 1, 1.5, 2, 3, 5), live=True)]

    def view(self, values: Values, progress: Progress) -> View:
        found = scores, _, path = self.viterbi(self.salience, values["beta"])
        score = f"The path {path.tolist()} scores {scores[:, -1].max():g}."
        return View(found, score, f"{self.viterbi.__name__}(salience, {arguments(values)})")

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        return png(lessons.trellis(self.salience, *view.result))


class SingerScene(Scene):
    """Cross-validation on features that are already there."""

    def __init__(self, songs: list[SungSong], features: list[Features], settings: SingerSettings) -> None:
        self.songs, self.features, self.first = songs, features, settings

    def controls(self) -> list[Control]:
        return [
            Control("method", "Method", self.first.method, METHODS),
            Control("gaussians", "Gaussians", self.first.gaussians, (1, 2, 4, 8, 16, 32)),
            Control(
                "uncertainty", "Uncertainty ×", self.first.uncertainty, (0, 0.01, 0.1, 0.3, 1, 3, 10, 100)
            ),
        ]

    def view(self, values: Values, progress: Progress) -> View:
        keywords = values | {"iterations": self.first.iterations, "seed": self.first.seed}
        changes: Values = {name: value for name, value in keywords.items() if name != "method"}
        table = cross_validate(
            self.songs, [values["method"]], features=self.features, report=progress, **changes
        )
        scores = accuracy_table(table).iloc[0]
        score = f"{scores['segments']:.0f}% of the segments and {scores['songs, sung']:.0f}% of the songs are right."
        return View(table, score, f"identifier = sfmodel.SingerIdentifier({arguments(keywords)})")

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        tables = [view.result, *([pinned.result.assign(method="pinned")] if pinned else [])]
        return png(charts.confusions(pd.concat(tables, ignore_index=True), width=4.5 * len(tables)))
