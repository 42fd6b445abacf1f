"""What an explorer needs of the thing that it shows: its controls, its result, its picture and its sounds."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from sfmodel.audio import Audio
from sfmodel.notebook.style import WIDTH, png
from sfmodel.runtime.compute import Progress

Values = dict[str, Any]


@dataclass(frozen=True)
class Control:
    """A slider over `options` if they are numbers, a menu if they are words, a check box if there are none."""

    name: str
    label: str
    value: Any
    options: Sequence[Any] = ()
    live: bool = False
    """Whether it is cheap enough to follow the slider, and not wait for its release."""


@dataclass(frozen=True, eq=False)
class View:
    """What a scene shows for one choice of values."""

    result: Any
    """Whatever the scene needs to draw this again beside another, or to play it. It should be small."""
    score: str
    """A sentence that says how good the result is."""
    call: str
    """Python that computes the result again, and leaves its picture in the variable `figure`."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A line over a `TimePlot`: `hertz` (N,) at `times` (N,), with NaN where it has a gap."""

    label: str
    times: np.ndarray
    hertz: np.ndarray
    colour: str
    width: float
    """In pixels."""
    dotted: bool = False


@dataclass(frozen=True, eq=False)
class TimePlot:
    """An image over time and frequency. The browser draws it, so that it can be zoomed and has a cursor."""

    title: str
    shades: np.ndarray
    """(rows, N): from 0, which is white, to 1, which is black."""
    times: np.ndarray
    """(N,): evenly spaced seconds."""
    hertz: np.ndarray
    """(rows,): pitches that are evenly spaced in octaves, or else frequencies that are evenly spaced in Hz."""
    is_pitch: bool
    curves: Sequence[Curve] = ()


Preview = Callable[[str, list[TimePlot]], None]
"""Shows an unfinished result: a sentence that says how far the fit is, and its plots."""


class Scene(ABC):
    """Something to explore. A subclass defines `controls`, `view`, and either `figure` or `picture`."""

    @abstractmethod
    def controls(self) -> list[Control]:
        """The controls, at their first values."""

    @abstractmethod
    def view(self, values: Values, progress: Progress) -> View:
        """Compute the result. The explorer stops an outdated fit by raising an exception from `progress`.

        Parameters
        ----------
        values : dict
            The value of each control.
        progress : function
            To be called with the share that is done, from 0 to 1.
        """

    def view_with_previews(self, values: Values, progress: Progress, preview: Preview) -> View:
        """Compute the same result as `view`, and show unfinished results on the way.

        Parameters
        ----------
        values : dict
            The value of each control.
        progress : function
            To be called with the share that is done, from 0 to 1.
        preview : function
            To be called with each unfinished result.
        """
        return self.view(values, progress)

    def figure(self, values: Values, view: View, pinned: View | None = None, width: float = WIDTH) -> Figure:
        """Draw a result with matplotlib.

        Parameters
        ----------
        values : dict
            The value of each control.
        view : View
            The result for those values.
        pinned : View, optional
            Another result, to compare it with.
        width : float
            Inches.

        Returns
        -------
        Figure
            If the scene defines only `picture`, the figure holds that image.
        """
        if type(self).picture is Scene.picture:
            raise NotImplementedError(f"{type(self).__name__} cannot be drawn: define figure or picture.")
        pixels = Image.open(io.BytesIO(self.picture(values, view, pinned))).convert("RGBA")
        fig = Figure((width, width * pixels.height / pixels.width))
        ax = fig.add_axes((0, 0, 1, 1))
        ax.imshow(np.asarray(pixels), interpolation="none")
        ax.set_axis_off()
        return fig

    def data(self, values: Values, view: View) -> pd.DataFrame:
        """Give the numbers that `figure` draws.

        Parameters
        ----------
        values : dict
            The value of each control.
        view : View
            The result for those values.

        Returns
        -------
        DataFrame
            With the units in the columns' names. By default, one row with the values and the score.
        """
        return pd.DataFrame([values | {"score": view.score}])

    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        """Draw a result as a PNG.

        Parameters
        ----------
        values : dict
            The value of each control.
        view : View
            The result for those values.
        pinned : View or None
            Another result, to compare it with.
        """
        return png(self.figure(values, view, pinned))

    def time_plots(self, values: Values, view: View, pinned: View | None) -> list[TimePlot]:
        """The plots that the browser draws in place of `picture`, if the result runs over time.

        Parameters
        ----------
        values : dict
            The value of each control.
        view : View
            The result for those values.
        pinned : View or None
            Another result, to compare it with.
        """
        return []

    def sounds(self, view: View) -> dict[str, Audio]:
        """What there is to hear, as `Audio` under labels.

        Parameters
        ----------
        view : View
            A result.
        """
        return {}

    def follow(self, name: str, value: Any) -> Values:
        """The new values of the other controls that move when one does.

        Parameters
        ----------
        name : str
            The control that moved.
        value : object
            Its new value.
        """
        return {}

    def hidden(self, values: Values) -> dict[str, str]:
        """The controls that have no effect, each with a sentence that says why.

        Parameters
        ----------
        values : dict
            The value of each control.
        """
        return {}

    def first_figure(self) -> Figure:
        """Compute and draw the result of the controls' first values."""
        values = {control.name: control.value for control in self.controls()}
        return self.figure(values, self.view(values, lambda _: None))


def arguments(values: Values) -> str:
    """Values as the keywords of a call."""
    return ", ".join(f"{name}={_source(name, value)}" for name, value in values.items())


def _source(name: str, value: Any) -> str:
    """A value as Python. A reader's own function or array has no literal, so it is given by name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    own_name = getattr(value, "__name__", "")
    return own_name if own_name.isidentifier() else name
