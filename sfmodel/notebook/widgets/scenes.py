"""The scenes that need no recording of the reader's: a vowel, the recovery of a chirp, a trellis and singers."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sfmodel.audio import Audio
from sfmodel.datasets.singers import SungSong
from sfmodel.evaluation.singers import accuracy_table, cross_validate
from sfmodel.notebook import plots
from sfmodel.notebook.plots import charts, lessons
from sfmodel.notebook.style import BLUE, GREEN, RED, WIDTH, figure, legend
from sfmodel.notebook.widgets.scene import Control, Scene, Values, View, arguments
from sfmodel.papers import recovery
from sfmodel.runtime.compute import Progress
from sfmodel.singer.features import Features
from sfmodel.singer.settings import METHODS, SingerSettings
from sfmodel.synthesis.glottis import glottal_harmonics
from sfmodel.synthesis.voice import SINGERS, VOWELS, held_vowel, tract_gain

_TOP = 4000  # Hz: the highest frequency of a vowel that is drawn


class VowelScene(Scene):
    """The spectrum of a held vowel. The pitch and the glottis change its harmonics, and the vowel its envelope.

    Parameters
    ----------
    pitch : float
        Hz.
    vowel : str
        A key of `sfmodel.synthesis.voice.VOWELS`, such as `"a"`.
    open_quotient : float
        The share of each period for which the glottis is open.
    """

    def __init__(self, pitch: float, vowel: str, open_quotient: float) -> None:
        self.first = pitch, vowel, open_quotient

    def controls(self) -> list[Control]:
        pitch, vowel, open_quotient = self.first
        return [
            Control("pitch", "Pitch (Hz)", pitch, (110, 147, 196, 262, 349, 440, 587, 784)),
            Control("vowel", "Vowel", vowel, list(VOWELS)),
            Control(
                "open_quotient", "Open quotient", open_quotient, (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
            ),
        ]

    def view(self, values: Values, progress: Progress) -> View:
        call = [
            "from sfmodel.notebook.widgets.scenes import VowelScene",
            "from sfmodel.synthesis.voice import held_vowel",
            f"voice = held_vowel({arguments(values)})",
            f"figure = VowelScene({arguments(values)}).first_figure()",
        ]
        count = int(_TOP / values["pitch"])
        return View(values, f"{count} harmonics sample the filter below 4 kHz.", "\n".join(call))

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        fig, ax = figure(height=1.2 + 0.2 * width, width=width)
        if pinned:
            frequencies, levels = _harmonics(pinned.result)
            ax.vlines(frequencies, -60, levels, color=GREEN, lw=0.55 * width, label="pinned")
        frequencies, levels = _harmonics(view.result)
        ax.vlines(frequencies, -60, levels, color=BLUE, lw=0.22 * width, label="harmonics")
        ax.plot(*_envelope(view.result), color=RED, label="filter")
        ax.set(xlabel="Frequency (Hz)", ylabel="Level (dB)", ylim=(-50, 35))
        return legend(fig)

    def data(self, values: Values, view: View) -> pd.DataFrame:
        curves = {"harmonics": _harmonics(view.result), "filter": _envelope(view.result)}
        tables = [
            pd.DataFrame({"curve": name, "frequency (Hz)": frequencies, "level (dB)": levels})
            for name, (frequencies, levels) in curves.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def sounds(self, view: View) -> dict[str, Audio]:
        return {"Vowel": held_vowel(**view.result)}


def _harmonics(values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The frequency in Hz and the level in dB of each harmonic of a vowel."""
    source = np.abs(glottal_harmonics(int(_TOP / values["pitch"]), values["open_quotient"]))
    frequencies = values["pitch"] * np.arange(1, len(source) + 1)
    gains = tract_gain(frequencies, np.array(VOWELS[values["vowel"]]), SINGERS["alto"])
    return frequencies, plots.decibels((source / source.max() * gains) ** 2)


def _envelope(values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and the gain in dB of a vowel's filter at each."""
    frequencies = np.arange(float(_TOP))
    gains = tract_gain(frequencies, np.array(VOWELS[values["vowel"]]), SINGERS["alto"])
    return frequencies, plots.decibels(gains**2)


class RecoveryScene(Scene):
    """The first synthetic experiment of 2008 (section 4.1), from other starts and for more or fewer iterations.

    Parameters
    ----------
    K : int
        The number of filters, both true and fitted.
    iterations : int
        Of the multiplicative updates.
    seed : int
        Of the fit's random start.
    """

    def __init__(self, K: int, iterations: int, seed: int) -> None:
        self.first = K, iterations, seed

    def controls(self) -> list[Control]:
        K, iterations, seed = self.first
        return [
            Control("K", "K", K, (1, 2, 3, 4, 6)),
            Control("iterations", "Iterations", iterations, (1, 2, 5, 10, 20, 50, 100, 300)),
            Control("seed", "Seed", seed, range(10)),
        ]

    def view(self, values: Values, progress: Progress) -> View:
        truth = recovery.chirp(values["K"])
        fitted = recovery.recover(truth.voice(), truth.W_F0, R=0, **values)
        pairing = recovery.pair_envelopes(truth, fitted)
        error = pairing.errors(pairing.estimated).mean()
        call = [
            "from sfmodel.notebook.plots import charts",
            "from sfmodel.papers import recovery",
            f"truth = recovery.chirp({values['K']})",
            f"fitted = recovery.recover(truth.voice(), truth.W_F0, R=0, {arguments(values)})",
            "figure = charts.envelopes(recovery.pair_envelopes(truth, fitted))",
        ]
        score = f"Cost {fitted.cost[-1]:.4f}; the envelopes are {error:.1f} dB off."
        return View(pairing, score, "\n".join(call))

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        return charts.envelopes(view.result, pinned=pinned.result if pinned else None, width=width)

    def data(self, values: Values, view: View) -> pd.DataFrame:
        pairing = view.result
        tables = []
        for k, true in enumerate(pairing.true.T):
            columns = {
                "filter": k + 1,
                "frequency (Hz)": recovery.FREQUENCIES,
                "true (dB)": true - true.max(),
                "estimate (dB)": pairing.estimated[:, k] - true.max(),
                "excited": pairing.excited[:, k],
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


class TrellisScene(Scene):
    """The trellis of a reader's own Viterbi algorithm, on an example that is small enough to check by hand.

    Parameters
    ----------
    viterbi : function
        `viterbi(salience, beta)` returns the scores (U, N), the back pointers (U, N) and the path (N,).
    salience : array, (U, N)
        The log salience of U pitches in N frames.
    beta : float
        The penalty for a move of one semitone.
    """

    def __init__(
        self, viterbi: Callable[..., tuple[np.ndarray, ...]], salience: np.ndarray, beta: float
    ) -> None:
        self.viterbi, self.salience, self.beta = viterbi, salience, beta

    def controls(self) -> list[Control]:
        return [Control("beta", "β", self.beta, (0, 0.25, 0.5, 1, 1.5, 2, 3, 5, 7, 10), live=True)]

    def view(self, values: Values, progress: Progress) -> View:
        scores, pointers, path = self.viterbi(self.salience, values["beta"])
        name = getattr(self.viterbi, "__name__", "")
        name = name if name.isidentifier() else "viterbi"
        call = [
            "import numpy as np",
            "from sfmodel.notebook.plots import lessons",
            f"salience = np.array({self.salience.tolist()})".replace("inf", "np.inf"),
            f"scores, pointers, path = {name}(salience, {values['beta']})  # the function from this notebook",
            "figure = lessons.trellis(salience, scores, pointers, path)",
        ]
        score = f"The path {path.tolist()} scores {scores[:, -1].max():g}."
        return View((scores, pointers, path), score, "\n".join(call))

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        fig = lessons.trellis(self.salience, *view.result)
        if width == WIDTH:
            return fig
        fig.set_figwidth(width)
        fig.legends.clear()
        return legend(fig, 1 if width < WIDTH else 3)

    def data(self, values: Values, view: View) -> pd.DataFrame:
        scores, pointers, path = view.result
        pitches, frames = np.indices(scores.shape)
        columns = {
            "frame": frames,
            "pitch (semitones)": pitches,
            "log salience": self.salience,
            "best score": scores,
            "back pointer": np.where(frames > 0, pointers, np.nan),
            "on the path": pitches == path,
        }
        return pd.DataFrame({name: column.T.ravel() for name, column in columns.items()})


class SingerScene(Scene):
    """The cross-validation of 2012 (section 4), on features that are already computed.

    Parameters
    ----------
    songs : list of SungSong
        From `singer_songs`.
    features : list of Features
        One for each song, from `song_features`.
    settings : SingerSettings
        The first values of the controls, and the settings that have no control.
    """

    def __init__(self, songs: list[SungSong], features: list[Features], settings: SingerSettings) -> None:
        self.songs, self.features, self.first = songs, features, settings

    def controls(self) -> list[Control]:
        first = self.first
        return [
            Control("method", "Method", first.method, METHODS),
            Control("gaussians", "Gaussians", first.gaussians, (1, 2, 4, 8, 16, 32)),
            Control("uncertainty", "Uncertainty ×", first.uncertainty, (0, 0.01, 0.1, 0.3, 1, 3, 10, 100)),
        ]

    def hidden(self, values: Values) -> dict[str, str]:
        if values["method"] == "v-sep-uncrt":
            return {}
        return {"uncertainty": "There is no slider for the uncertainty, because only v-sep-uncrt uses it."}

    def view(self, values: Values, progress: Progress) -> View:
        method = values["method"]
        changes = {name: value for name, value in values.items() if name != "method"}
        # The package's background model suits one position of the sliders, which would then stand out from the rest.
        changes |= {"iterations": self.first.iterations, "seed": self.first.seed, "adapt": False}
        table = cross_validate(self.songs, [method], features=self.features, report=progress, **changes)
        scores = accuracy_table(table).iloc[0]
        score = f"{scores['segments']:.0f}% of the segments and {scores['songs, sung']:.0f}% of the songs are right."
        call = [
            "from sfmodel.evaluation.singers import cross_validate",
            "from sfmodel.notebook.plots import charts",
            "# songs and features are the lists that the explorer was given.",
            f"segments = cross_validate(songs, [{method!r}], features=features, {arguments(changes)})",
            "figure = charts.confusions(segments, width=4.5)",
        ]
        return View(table, score, "\n".join(call))

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        tables = [view.result]
        if pinned:
            tables.append(pinned.result.assign(method="pinned"))
        return charts.confusions(pd.concat(tables, ignore_index=True), width=min(width, 4.5 * len(tables)))

    def data(self, values: Values, view: View) -> pd.DataFrame:
        counts = pd.crosstab(view.result.singer, view.result.answer).stack()
        return counts.rename_axis(["true singer", "answer"]).reset_index(name="segments")
