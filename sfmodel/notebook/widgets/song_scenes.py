"""The scenes of one recording: its melody, and its stems."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.metrics import melody_scores, separation_scores
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import DEFAULT, METHODS, MelodySettings
from sfmodel.melody.stages import Analysis, Draft, OnDraft, excerpt_samples, run_stages
from sfmodel.notebook import plots
from sfmodel.notebook.players import with_melody
from sfmodel.notebook.plots import recordings
from sfmodel.notebook.style import BLUE, GREEN, ORANGE, RED, WIDTH
from sfmodel.notebook.widgets.scene import Control, Curve, Preview, Scene, TimePlot, Values, View, arguments
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.memory import Memory
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import Stems, separate

KS = (1, 2, 3, 4, 6, 8, 12, 16)
RS = (1, 2, 4, 6, 8, 10, 16, 20, 32, 48, 64, 100, 128)
BETAS = (0, 0.1, 0.3, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 60, 100, 200)
_PREVIEWED = (1, 2, 4, 8, 16, 32, 64, 128, 256, 512)  # iterations: a fit changes most at its start
_NO_K_AND_R = (
    "There are no sliders for K and R, because this method's network does almost equally well whatever they are. "
    "They matter with {}."
)


def hidden_melody_sliders(settings: MelodySettings) -> dict[str, str]:
    """The sliders that have no effect on a melody with these settings, each with the reason."""
    if not settings.network:
        return {}
    return dict.fromkeys(("K", "R"), _NO_K_AND_R.format("a paper's method, such as imm"))


def _sliders(K: int, R: int, beta: float, *, live: bool) -> list[Control]:
    return [Control("K", "K", K, KS), Control("R", "R", R, RS), Control("beta", "β", beta, BETAS, live=live)]


def _opening_lines(recording: Recording) -> list[str]:
    """The lines of a call that leave the recording's mix in `audio`."""
    call = getattr(recording, "call", "")
    if not call:
        return ["# audio is the mix that the explorer was given. Its reference melody is not drawn here."]
    function = call.partition("(")[0]
    return [f"from sfmodel.notebook.examples import {function}", f"song = {call}", "audio = song.mix"]


def _reference_argument(recording: Recording) -> str:
    """The end of a call of a plot, which draws the reference melody if the call can open it."""
    return ", reference=song.melody" if getattr(recording, "call", "") else ""


def _curve(label: str, melody: Melody, colour: str, width: float, *, voiced: bool = True) -> Curve:
    return Curve(label, melody.times, 2 ** plots.octaves(melody, voiced), colour, width, dotted=not voiced)


def _reference_curves(recording: Recording) -> list[Curve]:
    return [] if recording.melody is None else [_curve("reference", recording.melody, BLUE, 1.3)]


class MelodyScene(Scene):
    """A recording's salience and melody. K and R fit the model again; β redoes only the path and the voicing.

    Parameters
    ----------
    recording : Recording
        Up to two minutes, as from `lesson_song`. If it has a true melody, that is drawn in and scored against.
    method : str
        As for `extract_melody`. With `"trained"` there are no sliders for K and R, which have no effect there.
    menu : bool
        Whether to offer a choice of method.
    **changes
        Any field of `MelodySettings`. `K`, `R` and `beta` are the sliders' first values.
    """

    def __init__(
        self, recording: Recording, method: str = DEFAULT, *, menu: bool = False, **changes: Any
    ) -> None:
        self.recording, self.method, self.menu = recording, method, menu
        self.first = MelodySettings.of(method, **changes)
        self.fixed = {
            name: value
            for name, value in changes.items()
            if value is not None and name not in ("K", "R", "beta")
        }
        self.samples = excerpt_samples(recording.mix)
        self.stages = Memory(30)

    def controls(self) -> list[Control]:
        methods = list(dict.fromkeys([*METHODS, self.method]))
        menu = [Control("method", "Method", self.method, methods)] if self.menu else []
        return menu + _sliders(self.first.K, self.first.R, self.first.beta, live=True)

    def follow(self, name: str, value: Any) -> Values:
        if name != "method":
            return {}
        preset = MelodySettings.of(value)
        return {"K": preset.K, "R": preset.R, "beta": preset.beta}

    def hidden(self, values: Values) -> dict[str, str]:
        return hidden_melody_sliders(MelodySettings.of(**self.keywords(values)))

    def keywords(self, values: Values) -> Values:
        """The keywords of `extract_melody`.

        Parameters
        ----------
        values : dict
            The value of each control.
        """
        return {"method": self.method, **self.fixed, **values}

    def _analysis(
        self, values: Values, progress: Progress | None = None, on_draft: OnDraft | None = None
    ) -> Analysis:
        settings = MelodySettings.of(**self.keywords(values))

        def analyse() -> Analysis:
            return run_stages(
                self.samples, settings, remember=self.stages, progress=progress, on_draft=on_draft
            )

        return self.stages(settings, analyse)

    def view(self, values: Values, progress: Progress) -> View:
        melody = self._analysis(values, progress).melody
        score = f"{melody.voiced.mean():.0%} of the frames are voiced."
        if self.recording.melody is not None:
            scores = melody_scores(melody, self.recording.melody)
            score = f"Raw pitch accuracy {scores['RPA']:.1f}%, overall accuracy {scores['OA']:.1f}%. {score}"
        call = [
            "from sfmodel.melody.stages import analyse",
            "from sfmodel.notebook import plots",
            *_opening_lines(self.recording),
            f"analysis = analyse(audio, {arguments(self.keywords(values))})",
            "melody = analysis.melody  # sfmodel.extract_melody takes the same arguments",
            f"figure = plots.melodies({{'': analysis}}{_reference_argument(self.recording)})",
        ]
        return View(melody, score, "\n".join(call))

    def view_with_previews(self, values: Values, progress: Progress, preview: Preview) -> View:
        settings = MelodySettings.of(**self.keywords(values))

        def show(iteration: int, make_draft: Callable[[], Draft]) -> None:
            if iteration not in _PREVIEWED or iteration == settings.iterations:
                return
            draft = make_draft()
            path = Melody(draft.spectrogram.times, draft.pitches[draft.path], ~draft.spectrogram.silent)
            curves = [_curve("path so far", path, ORANGE, 2), *_reference_curves(self.recording)]
            plot = _salience_plot(draft, draft.pitches, settings, curves)
            preview(f"Fitting: iteration {iteration} of {settings.iterations}.", [plot])

        self._analysis(values, progress, show)
        return self.view(values, progress)

    def time_plots(self, values: Values, view: View, pinned: View | None) -> list[TimePlot]:
        curves = [
            *([_curve("pinned", pinned.result, GREEN, 5)] if pinned else []),
            _curve("melody", view.result, RED, 3),
            _curve("path, unvoiced", view.result, ORANGE, 1.5, voiced=False),
            *_reference_curves(self.recording),
        ]
        analysis = self._analysis(values)
        return [_salience_plot(analysis, analysis.fit.pitches, analysis.settings, curves)]

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        return plots.melodies(
            {"": self._analysis(values)},
            self.recording.melody,
            pinned=pinned.result if pinned else None,
            width=width,
        )

    def data(self, values: Values, view: View) -> pd.DataFrame:
        """A row for each frame, with the lines of the figure. The call gives the salience under them."""
        melody = view.result
        columns = {"time (s)": melody.times, "pitch (Hz)": melody.f0, "voiced": melody.voiced}
        if self.recording.melody is not None:
            reference = self.recording.melody.at(melody.times)
            columns["reference (Hz)"] = np.where(reference.voiced, reference.f0, np.nan)
        return pd.DataFrame(columns)

    def sounds(self, view: View) -> dict[str, Audio]:
        return {"Melody over the mix": with_melody(self.recording.mix, view.result)}


def _salience_plot(
    result: Analysis | Draft, pitches: np.ndarray, settings: MelodySettings, curves: list[Curve]
) -> TimePlot:
    """The salience, no darker than mid-grey, so that the curves stand out on it."""
    depth = recordings.SALIENCE_DEPTHS[settings.model]
    shades = (0.5 + result.log_salience * (0.5 / depth)) * ~result.spectrogram.silent
    title = f"Log salience, from −{depth} (white) to 0 (grey)"
    return TimePlot(title, shades, result.spectrogram.times, pitches, is_pitch=True, curves=curves)


class SeparationScene(Scene):
    """A recording's voice stem and a remix. K, R and β separate again; the voice's level only changes the remix.

    Parameters
    ----------
    recording : Recording
        Up to two minutes, as from `lesson_song`. If it has true stems, the voice is scored against them.
    settings : SeparationSettings, optional
        The first values of the controls, and the settings that have no control.
    beta : float, optional
        The first smoothness of the melody that guides the fit. By default, its method's own.
    method : str, optional
        The method of separation, in place of that of `settings`. With `"trained"` there are no sliders for K,
        R and β, which have no effect there.
    tracker : str, optional
        The melody's method. By default it is the 2008 paper's `"imm"` for `"guided"`, and else `"trained"`.
    """

    def __init__(
        self,
        recording: Recording,
        settings: SeparationSettings | None = None,
        beta: float | None = None,
        *,
        method: str | None = None,
        tracker: str | None = None,
    ) -> None:
        settings = settings or SeparationSettings()
        self.recording = recording
        self.first = replace(settings, method=method) if method else settings
        self.tracker: Values = {"method": tracker or ("imm" if self.first.method == "guided" else "trained")}
        self.tracker["seed"] = settings.seed
        if settings.weights and self.tracker["method"] == "trained":
            self.tracker["weights"] = settings.weights
        self.tracking = MelodySettings.of(**self.tracker, beta=beta)
        self.samples = excerpt_samples(recording.mix)
        self.stages, self.separations = Memory(10), Memory(6)

    def controls(self) -> list[Control]:
        return [
            *_sliders(self.first.K, self.first.R, self.tracking.beta, live=False),
            Control("unvoiced", "Unvoiced source", self.first.unvoiced),
            Control("voice_db", "Voice level (dB)", -60, (-60, -20, -12, -6, 0, 6, 12)),
        ]

    def hidden(self, values: Values) -> dict[str, str]:
        reasons = {}
        if self.first.method == "trained":
            reasons["K"] = reasons["R"] = _NO_K_AND_R.format("the method guided, which has no network")
        if self.tracking.network:
            reasons["beta"] = (
                "There is no slider for β, because a network finds the melody here, and its sung notes hardly "
                "change with β."
            )
        return reasons

    def _keywords(self, values: Values) -> Values:
        """The keywords of `separate`: the method, the controls, and any other setting that is not its default."""
        defaults = asdict(SeparationSettings())
        changed = {name: value for name, value in asdict(self.first).items() if value != defaults[name]}
        controlled = {name: values[name] for name in ("K", "R", "unvoiced")}
        return {"method": self.first.method} | changed | controlled

    def _key(self, values: Values) -> tuple[Any, ...]:
        return values["K"], values["R"], values["beta"], values["unvoiced"]

    def _separate(self, values: Values, progress: Progress | None, **changes: Any) -> Stems:
        tracking = replace(self.tracking, beta=values["beta"])
        melody = run_stages(self.samples, tracking, remember=self.stages, progress=progress).melody
        return separate(self.recording.mix, melody, progress=progress, **(self._keywords(values) | changes))

    def _separation(self, values: Values, progress: Progress | None = None) -> tuple[Stems, str]:
        """The stems, and a sentence that scores them."""

        def compute() -> tuple[Stems, str]:
            stems, truth = self._separate(values, progress), self.recording
            if truth.voice is None or truth.accompaniment is None:
                share = np.sum(stems.voice.samples**2) / max(np.sum(truth.mix.samples**2), 1e-30)
                return stems, f"The voice has {share:.0%} of the energy."
            scores = separation_scores(stems.voice, truth.voice, truth.accompaniment)
            return stems, "SDR {SDR:.1f} dB, SIR {SIR:.1f} dB, SAR {SAR:.1f} dB.".format(**scores)

        return self.separations(self._key(values), compute)

    def view(self, values: Values, progress: Progress) -> View:
        level = values["voice_db"]
        sounds = f"{{'Voice': stems.voice, {_remix_title(level)!r}: sfmodel.Audio(remix, audio.rate)}}"
        call = [
            "import sfmodel",
            "from sfmodel.melody.stages import analyse",
            "from sfmodel.notebook import plots",
            *_opening_lines(self.recording),
            f"melody = analyse(audio, {arguments(self.tracker | {'beta': values['beta']})}).melody",
            f"stems = sfmodel.separate(audio, melody, {arguments(self._keywords(values))})",
            f"remix = stems.accompaniment.samples + 10 ** ({level} / 20) * stems.voice.samples",
            f"sounds = {sounds}",
            f"figure = plots.sounds(sounds{_reference_argument(self.recording)})",
        ]
        return View(values, self._separation(values, progress)[1], "\n".join(call))

    def view_with_previews(self, values: Values, progress: Progress, preview: Preview) -> View:
        """A fit of one iteration is shown first. A network would take as long on that as on the whole fit."""
        if self.first.method == "guided" and self._key(values) not in self.separations:
            sounds = _voice_and_remix(self._separate(values, progress, iterations=1), values["voice_db"])
            preview(f"Fitting: iteration 1 of {self.first.iterations}.", self._spectrogram_plots(sounds))
        return self.view(values, progress)

    def _drawn_sounds(self, view: View, pinned: View | None) -> dict[str, Audio]:
        return self.sounds(view) | ({"Voice (pinned)": self.sounds(pinned)["Voice"]} if pinned else {})

    def _spectrogram_plots(self, sounds: dict[str, Audio]) -> list[TimePlot]:
        powers, times, frequencies = recordings.power_spectrograms(sounds)
        levels, frequencies = recordings.relative_levels(powers, frequencies)
        depth = recordings.DEPTH
        return [
            TimePlot(
                f"{title}: power from −{depth} dB (white) to 0 dB (black)",
                1 + level / depth,
                times,
                frequencies,
                is_pitch=False,
                curves=_reference_curves(self.recording) if title == "Voice" else (),
            )
            for title, level in levels.items()
        ]

    def time_plots(self, values: Values, view: View, pinned: View | None) -> list[TimePlot]:
        return self._spectrogram_plots(self._drawn_sounds(view, pinned))

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        return plots.sounds(self._drawn_sounds(view, pinned), reference=self.recording.melody, width=width)

    def data(self, values: Values, view: View) -> pd.DataFrame:
        """A row for each cell of the spectrograms."""
        powers, times, frequencies = recordings.power_spectrograms(self.sounds(view))
        levels, frequencies = recordings.relative_levels(powers, frequencies)
        cells = pd.MultiIndex.from_product([times, frequencies], names=["time (s)", "frequency (Hz)"])
        columns = {
            f"{name} (dB)": level.T.ravel()
            for name, level in zip(("voice", "remix"), levels.values(), strict=True)
        }
        return pd.DataFrame(columns, index=cells).reset_index()

    def sounds(self, view: View) -> dict[str, Audio]:
        stems, _ = self._separation(view.result)
        return _voice_and_remix(stems, view.result["voice_db"])


def _remix_title(voice_db: float) -> str:
    return f"Remix, voice at {voice_db:+g} dB"


def _voice_and_remix(stems: Stems, voice_db: float) -> dict[str, Audio]:
    remix = stems.accompaniment.samples + 10 ** (voice_db / 20) * stems.voice.samples
    return {"Voice": stems.voice, _remix_title(voice_db): Audio(remix, stems.voice.rate)}
