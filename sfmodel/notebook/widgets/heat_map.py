"""A heat map that leads from a mean score to its clips, and from a clip to its errors. See notebook 9.

The page sends a request for each click, and gets one answer: what to show, or a sentence that says why not.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import pandas as pd
import traitlets

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.datasets.loaders import Dataset, as_clips
from sfmodel.evaluation.error_kinds import ERROR_KINDS, frame_errors
from sfmodel.evaluation.metrics import MELODY_MEASURES, melody_scores
from sfmodel.evaluation.runner import TASKS, Variant, name_of
from sfmodel.evaluation.sweep import setting_columns
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import PRESETS
from sfmodel.melody.stages import Analysis, analyse
from sfmodel.notebook.players import mp3, shared_gain, with_melody
from sfmodel.notebook.plots.tuning import ERROR_COLOURS, clip_errors
from sfmodel.notebook.style import png
from sfmodel.papers.atlas import excerpts
from sfmodel.papers.stored import stored
from sfmodel.runtime.errors import InputError, check_choice, describe

LONGEST = 20
"""Seconds. Of a longer clip, the passage with the most errors is shown."""
ALL = "all"
_LOWER_IS_BETTER = (*ERROR_KINDS, "VFA")

Answer = tuple[dict[str, Any], list[bytes]]


class HeatMap(anywidget.AnyWidget):
    """A sweep's mean scores. Click a cell for its clips, worst first, and a clip to see and hear its errors.

    Parameters
    ----------
    scores : DataFrame
        A sweep of melody settings. With `sweep(..., errors=True)` the list of clips shows the kinds of error too.
    dataset : str, Path, list of Clip, or dict of Recording, optional
        What was swept. Without it there are scores, but no pictures and no sound.
    measure : str
        The column that is shown first.
    functions : list of functions
        Any of your own methods or parts that the sweep used, since its table holds only their names.

    Examples
    --------
    >>> scores = pd.DataFrame({"clip": "a", "method": "imm", "K": 4, "R": 64, "beta": [0, 3], "OA": [60, 80]})
    >>> HeatMap(scores).first_map["cells"]
    [[60.0, 80.0]]
    """

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _css = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    first_map = traitlets.Dict().tag(sync=True)

    def __init__(
        self,
        scores: pd.DataFrame,
        dataset: Dataset | None = None,
        measure: str = "OA",
        *,
        functions: Iterable[Callable[..., Any]] = (),
    ) -> None:
        if not isinstance(scores, pd.DataFrame) or not {"clip", "method", "R", "beta", "OA"} <= set(scores):
            raise InputError("These are not the scores of melodies: give the table that `sweep` returns.")
        self._scores = scores.dropna(subset="OA").reset_index(drop=True)
        if self._scores.empty:
            raise InputError("No clip in this table has a score: its column `error` says why.")
        self._measures = [name for name in (*MELODY_MEASURES, *ERROR_KINDS) if name in scores]
        check_choice("measure", measure, self._measures)
        self._settings = setting_columns(scores)
        # The page knows each value only by its label, so that any kind of value can be a setting.
        labelled = [name for name in ("dataset", *self._settings) if name in scores]
        self._labels = pd.DataFrame({name: _labels(self._scores[name]) for name in labelled})
        self._clips = {} if dataset is None else {clip.name: clip for clip in as_clips(dataset)}
        self._functions = {name_of(function): function for function in functions}
        super().__init__(first_map=self._map({"measure": measure}))
        self.on_msg(self._answer)

    @classmethod
    def of_atlas(cls, measure: str = "OA") -> "HeatMap":
        """The stored atlas of real music. A clip plays if its data set is in the data folder.

        Parameters
        ----------
        measure : str
            `"OA"`, `"RPA"`, or one of the four kinds of error.

        Returns
        -------
        HeatMap
        """
        scores = stored("atlas")
        names = scores[["dataset", "clip"]].drop_duplicates().itertuples(index=False)
        return cls(
            scores, [Clip(name, partial(_atlas_excerpt, dataset, name)) for dataset, name in names], measure
        )

    def __repr__(self) -> str:
        return "(A heat map to click on: run this notebook in JupyterLab to use it.)"

    def _answer(self, _: object, request: dict[str, Any], buffers: object) -> None:
        try:
            answer, files = self._handle(request)
        except Exception as error:  # the kernel would only log it, and the page would wait for ever
            answer, files = {"error": describe(error)}, []
        self.send({"id": request.get("id"), **answer}, files)

    def _handle(self, request: dict[str, Any]) -> Answer:
        if request["ask"] == "map":
            return self._map(request["choice"]), []
        if request["ask"] == "cell":
            return self._cell(request["where"], request["measure"]), []
        return self._clip(request["where"], request["measure"], request["clip"])

    def _rows(self, where: Mapping[str, str]) -> pd.DataFrame:
        """The scores that have these labels."""
        chosen = np.ones(len(self._scores), bool)
        for name, label in where.items():
            if (name, label) != ("dataset", ALL):
                chosen &= (self._labels[name] == label).to_numpy()
        return self._scores[chosen]

    def _options(self, name: str, where: Mapping[str, str]) -> list[str]:
        """The labels that a column has among those scores. Numbers are in rising order."""
        values = self._rows(where)[name].drop_duplicates()
        if pd.api.types.is_numeric_dtype(values):
            values = values.sort_values()
        return list(dict.fromkeys(self._labels[name][values.index]))

    def _map(self, choice: Mapping[str, Any]) -> dict[str, Any]:
        """The menus and the mean of each cell. A choice that the table lacks gives way to one that it has."""
        measure, wanted = choice["measure"], choice.get("where", {})
        rows, columns = choice.get("rows", "R"), choice.get("columns", "beta")
        if rows == columns:
            columns = "R" if rows == "beta" else "beta"
        where: dict[str, str] = {}
        menus = {}
        for name in self._labels.columns.drop([rows, columns]):
            options = [ALL] * (name == "dataset") + self._options(name, where)
            own = _label(getattr(PRESETS.get(where.get("method", "")), name, None))
            where[name] = next(label for label in (wanted.get(name), own, options[0]) if label in options)
            menus[name] = options
        scores = self._rows(where)
        labels = self._labels.loc[scores.index]
        row_labels, column_labels = self._options(rows, where), self._options(columns, where)
        means = scores[measure].groupby([labels[rows], labels[columns]]).mean().unstack()
        means = means.reindex(index=row_labels, columns=column_labels)
        return {
            "choice": {"measure": measure, "rows": rows, "columns": columns, "where": where},
            "measures": self._measures,
            "settings": self._settings,
            "menus": menus,
            "rowLabels": row_labels,
            "columnLabels": column_labels,
            "cells": [[_number(value) for value in row] for row in means.to_numpy()],
            "lowerIsBetter": measure in _LOWER_IS_BETTER,
        }

    def _cell(self, where: Mapping[str, str], measure: str) -> dict[str, Any]:
        """The clips of one cell, worst first, each as a mean over seeds."""
        kinds = [kind for kind in ERROR_KINDS if kind in self._measures]
        means = self._rows(where).groupby("clip")[self._measures].mean()
        means = means.sort_values(measure, ascending=measure not in _LOWER_IS_BETTER, kind="stable")
        clips = [
            {
                "name": str(name),
                "score": _number(row[measure]),
                "errors": [_number(row[kind]) for kind in kinds],
            }
            for name, row in means.iterrows()
        ]
        return {"clips": clips, "kinds": [{"name": kind, "colour": ERROR_COLOURS[kind]} for kind in kinds]}

    def _clip(self, where: Mapping[str, str], measure: str, name: str) -> Answer:
        """A picture and three sounds of one clip, which is fitted again with the worst of its seeds."""
        rows = self._rows(where)
        rows = rows[rows["clip"].astype(str) == name]
        row = rows.sort_values(measure, ascending=measure not in _LOWER_IS_BETTER).iloc[0]
        if name not in self._clips:
            raise InputError(
                f"There is no sound for {name}: give the data set that was swept, as in HeatMap(scores, dataset)."
            )
        recording = self._clips[name].load()
        reference = recording.melody
        if reference is None:
            raise InputError(f"{name} has no annotated melody: give the data set that was swept.")
        run = self._run(row)
        estimate = _estimate(recording, run)
        melody = estimate.melody if isinstance(estimate, Analysis) else estimate

        start, stop = _worst_passage(melody, reference, recording.mix.duration)
        fig = clip_errors(estimate, reference, span=(start, stop))
        picture = png(fig)
        box = fig.axes[0].get_position()  # known only once the figure is drawn
        sounds = _sounds(recording.mix, melody, reference, start, stop)
        gain = shared_gain(sounds)

        accuracy = melody_scores(melody, reference)["OA"]
        settings = ", ".join(f"{setting}={name_of(value)!r}" for setting, value in run.changes)
        caption = f"{name}, by {run.name} with {settings}: OA is {accuracy:.1f}%."
        if len(rows) > 1:
            caption += f" The list gives the mean of {len(rows)} seeds, and this is the worst."
        if abs(accuracy - row["OA"]) > 1:
            caption += f" The table has {row['OA']:.1f}%, so the recording or the code has changed since."
        if stop - start < recording.mix.duration:
            caption += f" These are the {LONGEST} s with the most errors."
        answer = {
            "caption": caption,
            "sounds": list(sounds),
            "seconds": stop - start,
            "plot": [box.x0, box.x1],
        }
        return answer, [picture, *(mp3(sound, gain) for sound in sounds.values())]

    def _run(self, row: pd.Series) -> Variant:
        """The method and the settings that gave a row of the table."""
        changes = {}
        for name in (*self._settings, "seed"):
            value = _plain(row.get(name))
            if value is not None:
                changes[name] = self._functions.get(value, value) if isinstance(value, str) else value
        method = changes.pop("method")
        if isinstance(method, str) and method not in PRESETS:
            raise InputError(f"{method} is your own method: give it too, as in functions=[{method}].")
        return Variant.of(name_of(method), method, **changes)


def _atlas_excerpt(dataset: str, name: str) -> Recording:
    try:
        clips = {clip.name: clip for clip in excerpts(dataset)}
    except InputError as error:
        raise InputError(f"The scores of {name} are stored, but its sound is not. {error}") from error
    if name not in clips:
        raise InputError(
            f"Your copy of {dataset} lacks {name}: data/README.md says how to get the whole set."
        )
    return clips[name].load()


def _plain(value: Any) -> Any:
    """A table's value as the sweep was given it. A column with gaps has turned its whole numbers into floats."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        if np.isnan(value):
            return None
        if value.is_integer():
            return int(value)
    return value


def _label(value: Any) -> str:
    value = _plain(value)
    return "none" if value is None else str(value)


def _labels(column: pd.Series) -> pd.Series:
    return pd.Series([_label(value) for value in column.tolist()], column.index, "category")


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return round(float(value), 2) if np.isfinite(value) else None


def _estimate(recording: Recording, run: Variant) -> Melody | Analysis:
    """The melody that the sweep scored, with its salience if the clip is short and the method is ours."""
    changes = dict(run.changes)
    if isinstance(run.method, str) and recording.mix.duration <= LONGEST and "learnt" not in changes:
        return analyse(recording.mix, run.method, **changes)
    melodies = []

    def keep(melody: Melody, _: Recording) -> float:
        melodies.append(melody)
        return 0.0

    [scores] = TASKS["melody"].score(recording, [run], {"kept": keep})
    if not melodies:
        raise InputError(scores["error"])
    return melodies[0]


def _worst_passage(melody: Melody, reference: Melody, duration: float) -> tuple[float, float]:
    """The first and last second of the `LONGEST` seconds with the most wrong frames."""
    if duration <= LONGEST:
        return 0.0, duration
    times, errors = frame_errors(melody, reference)
    wrong_times = times[errors.any(axis=0)]
    starts = np.arange(int(duration - LONGEST) + 1)
    counts = np.searchsorted(wrong_times, starts + LONGEST) - np.searchsorted(wrong_times, starts)
    start = float(starts[counts.argmax()])
    return start, start + LONGEST


def _sounds(mix: Audio, melody: Melody, reference: Melody, start: float, stop: float) -> dict[str, Audio]:
    """The passage with a tone for the melody, for the reference, and for the wrong frames alone."""
    passage = Audio(mix.samples[:, round(start * mix.rate) : round(stop * mix.rate)], mix.rate)
    times = np.arange(start, stop, 0.005)
    found, true = melody.at(times), reference.at(times)
    scored_times, errors = frame_errors(melody, reference)
    wrong = np.interp(times, scored_times, errors.any(axis=0), right=0) > 0.5
    tones = {
        "With the melody": (found.f0, found.voiced),
        "With the reference": (true.f0, true.voiced),
        "With the errors alone": (np.where(found.voiced, found.f0, true.f0), wrong),
    }
    return {label: with_melody(passage, Melody(times - start, *tone)) for label, tone in tones.items()}
