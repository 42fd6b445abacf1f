"""The scenes of one recording: its melody, and its stems."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.metrics import melody_scores, separation_scores
from sfmodel.melody.settings import DEFAULT, METHODS, MelodySettings
from sfmodel.melody.stages import Analysis, excerpt_samples, run_stages
from sfmodel.notebook import plots
from sfmodel.notebook.players import with_melody
from sfmodel.notebook.style import GREEN, figure, legend, png
from sfmodel.notebook.widgets.scene import Control, Scene, Values, View
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.memory import Memory
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import Stems, separate, tracking

KS = (1, 2, 3, 4, 6, 8, 12, 16)
RS = (1, 2, 4, 6, 8, 10, 16, 20, 32, 48, 64, 100, 128)
BETAS = (0, 0.1, 0.3, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 60, 100, 200)


def arguments(values: Values) -> str:
    """Values as the keywords of a call."""
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _sliders(K: int, R: int, beta: float, *, live: bool) -> list[Control]:
    return [Control("K", "K", K, KS), Control("R", "R", R, RS), Control("beta", "β", beta, BETAS, live=live)]


class MelodyScene(Scene):
    """K and R refit; β redoes only the path and the voicing. `menu` adds a choice of method."""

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
        self.stages, self.backgrounds = Memory(30), Memory(4)

    def controls(self) -> list[Control]:
        menu = [Control("method", "Method", self.method, list(METHODS))] if self.menu else []
        return menu + _sliders(self.first.K, self.first.R, self.first.beta, live=True)

    def follow(self, name: str, value: Any) -> Values:
        return {n: getattr(METHODS[value], n) for n in ("K", "R", "beta")} if name == "method" else {}

    def keywords(self, values: Values) -> Values:
        """The keywords of `extract_melody` for these values."""
        return {"method": self.method, **self.fixed, **values}

    def _analysis(self, values: Values, progress: Progress | None = None) -> Analysis:
        settings = MelodySettings.of(**self.keywords(values))
        return self.stages(
            settings, lambda: run_stages(self.samples, settings, remember=self.stages, progress=progress)
        )

    def view(self, values: Values, progress: Progress) -> View:
        melody = self._analysis(values, progress).melody
        score = f"{melody.voiced.mean():.0%} of the frames are voiced."
        if self.recording.melody is not None:
            scores = melody_scores(melody, self.recording.melody)
            score = f"Raw pitch accuracy {scores['RPA']:.1f}%, overall accuracy {scores['OA']:.1f}%. {score}"
        return View(
            melody, score, f"melody = sfmodel.extract_melody(audio, {arguments(self.keywords(values))})"
        )

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        """The salience is drawn once for each fit, and only the lines are drawn over it again."""
        analysis = self._analysis(values)
        key = analysis.settings.up_to("salience"), pinned
        canvas, background, lines = self.backgrounds(key, lambda: self._background(analysis, pinned))
        canvas.restore_region(background)
        for line, voiced in zip(lines, (True, False), strict=True):
            line.set_ydata(plots.octaves(view.result, voiced))
            line.axes.draw_artist(line)
        file = io.BytesIO()
        Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=0)
        return file.getvalue()

    def _background(self, analysis: Analysis, pinned: View | None) -> tuple[Any, Any, list[Any]]:
        fig, ax = figure(height=3.4)
        fig.colorbar(plots.draw_salience(ax, analysis, self.recording.melody), label="Log salience", pad=0.01)
        if pinned:
            ax.plot(pinned.result.times, plots.octaves(pinned.result), color=GREEN, lw=3, label="pinned")
        lines = plots.draw_melody(ax, analysis.melody)
        legend(fig)
        for line in lines:
            line.set_animated(True)
        fig.canvas.draw()
        return fig.canvas, fig.canvas.copy_from_bbox(fig.bbox), lines

    def sounds(self, view: View) -> dict[str, Audio]:
        return {"Melody over the mix": with_melody(self.recording.mix, view.result)}


class SeparationScene(Scene):
    """β tracks again and refits; K and R refit; the voice's level only mixes the stems anew."""

    def __init__(self, recording: Recording, settings: SeparationSettings, beta: float | None = None) -> None:
        self.recording, self.first, self.tracking = recording, settings, tracking(settings, beta)
        self.samples = excerpt_samples(recording.mix)
        self.stages, self.separations = Memory(10), Memory(6)

    def controls(self) -> list[Control]:
        return [
            *_sliders(self.first.K, self.first.R, self.tracking.beta, live=False),
            Control("unvoiced", "Unvoiced source", self.first.unvoiced),
            Control("voice_db", "Voice level (dB)", -60, (-60, -20, -12, -6, 0, 6, 12)),
        ]

    def _keywords(self, values: Values) -> Values:
        fixed = {"seed": self.first.seed} | (
            {} if self.first.method == "trained" else {"method": self.first.method}
        )
        return {name: value for name, value in values.items() if name != "voice_db"} | fixed

    def _separation(self, values: Values, progress: Progress | None = None) -> tuple[Stems, str]:
        keywords = self._keywords(values)

        def compute() -> tuple[Stems, str]:
            tracker = replace(self.tracking, beta=keywords.pop("beta"), seed=self.first.seed)
            melody = run_stages(self.samples, tracker, remember=self.stages).melody
            stems, r = separate(self.recording.mix, melody, progress=progress, **keywords), self.recording
            if r.voice is None or r.accompaniment is None:
                share = np.sum(stems.voice.samples**2) / max(np.sum(r.mix.samples**2), 1e-30)
                return stems, f"The voice has {share:.0%} of the energy."
            scores = separation_scores(stems.voice, r.voice, r.accompaniment)
            return stems, "SDR {SDR:.1f} dB, SIR {SIR:.1f} dB, SAR {SAR:.1f} dB.".format(**scores)

        return self.separations(tuple(keywords.items()), compute)

    def view(self, values: Values, progress: Progress) -> View:
        call = f"stems = sfmodel.separate(audio, {arguments(self._keywords(values))})"
        return View(values, self._separation(values, progress)[1], call)

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        sounds = self.sounds(view)
        return png(
            plots.sounds(sounds | ({"Voice (pinned)": self.sounds(pinned)["Voice"]} if pinned else {}))
        )

    def sounds(self, view: View) -> dict[str, Audio]:
        stems, level = self._separation(view.result)[0], view.result["voice_db"]
        remix = stems.accompaniment.samples + 10 ** (level / 20) * stems.voice.samples
        return {"Voice": stems.voice, f"Remix, voice at {level:+g} dB": Audio(remix, stems.voice.rate)}
