"""The one explorer under all notebooks: controls, a picture, a score, sound, and the call that gives them.

It holds no mathematics. A `Scene` says what to compute and how to draw it.

A change from the browser is computed on a background thread, so that the kernel can take the next one. That next
change stops the fit at the end of its iteration. A change from code is computed before the call returns. Only one
computation runs at a time, and the last is always that of the values that the controls show.
"""

import os
import threading
from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets

from sfmodel.audio import Audio
from sfmodel.notebook.players import mp3, shared_gain
from sfmodel.notebook.style import Page
from sfmodel.notebook.widgets.scene import Control, Scene, TimePlot, Values, View
from sfmodel.notebook.widgets.stills import stills
from sfmodel.notebook.widgets.viewer import Viewer
from sfmodel.runtime.errors import check_choice, describe
from sfmodel.runtime.memory import Memory

VISITED = 64  # results that come back at once


class _OutdatedError(Exception):
    """Raised inside a fit to stop it, when the controls have moved on."""


class _KnowsOrigin(widgets.Widget):
    """A control that tells its observers whether a change came from the browser."""

    from_browser = False

    def set_state(self, sync_data: dict[str, Any]) -> None:
        self.from_browser = True
        try:
            super().set_state(sync_data)
        finally:
            self.from_browser = False


class _Checkbox(_KnowsOrigin, widgets.Checkbox):
    pass


class _Menu(_KnowsOrigin, widgets.Dropdown):
    pass


class _Slider(_KnowsOrigin, widgets.SelectionSlider):
    pass


class Panel(widgets.VBox):
    """A box that says what it is where widgets are not shown."""

    def __repr__(self) -> str:
        return "(Interactive controls: run this notebook in JupyterLab to use them.)"


class Explorer(Panel):
    """Controls for a scene, with its picture, score and sound, and the Python that reproduces them.

    Parameters
    ----------
    scene : Scene
        What to explore, such as a `MelodyScene`.

    Attributes
    ----------
    view : View or None
        The result that is shown. It is None after an error, and while a fit runs in the background.
    pinned : View or None
        The result that is kept for comparison.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene, self.memory = scene, Memory(VISITED)
        self.view: View | None = None
        self.pinned: View | None = None
        self._moving = self._listening = False
        self._request = 0  # the number of the latest request; any other is outdated
        self._computing = threading.Lock()
        self._thread: threading.Thread | None = None

        self.controls = {control.name: self._widget(control) for control in scene.controls()}
        self.viewer = Viewer()
        self._image = widgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        has_own_picture = type(scene).picture is not Scene.picture
        self._browser_draws = type(scene).time_plots is not Scene.time_plots and not has_own_picture
        self.progress = widgets.FloatProgress(max=1, layout={"visibility": "hidden"})
        self.note, self.status, self.call = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.players = widgets.VBox([self.viewer])
        self.pin_button = button("Pin", "Keep this result, to compare the next with", self._pin_clicked)
        self.listen_button = button("Listen", "Play this result, and each one after it", self._listen_clicked)
        buttons = [self.pin_button]
        if type(scene).sounds is not Scene.sounds:
            buttons.append(self.listen_button)
        top = [_row(*self.controls.values()), self.note, _row(*buttons, self.progress), self.status]
        pictures = [self.players] if self._browser_draws else [self.players, self._image]
        super().__init__([*top, *pictures, self.call])
        self.refresh()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """`tools/execute.py --commit` asks for stills too, which stay when the widget's state is dropped."""
        bundle = super()._repr_mimebundle_(**options)
        if os.environ.get("SFMODEL_STILLS"):
            bundle["text/html"] = Page(stills(self.scene), "")._repr_html_()
        return bundle

    @property
    def values(self) -> Values:
        """What the controls show."""
        return {name: control.value for name, control in self.controls.items()}

    @property
    def image(self) -> widgets.Image:
        """The result as a PNG. Where the browser draws the plots, it is made only when it is asked for."""
        self.wait()
        if self._browser_draws and self.view:
            self._image.value = self._picture(self.values, self.view, self.pinned)
        return self._image

    def set(self, **values: Any) -> None:
        """Move controls, and compute their result before returning.

        Parameters
        ----------
        **values
            Under the controls' names, as in `set(K=3, beta=10)`. A slider also takes values between its steps.
        """
        self._move_controls(values)
        self.refresh()

    def refresh(self) -> None:
        """Show the result of the current values, or the reason why there is none."""
        self._update(in_background=False)

    def wait(self) -> None:
        """Return when the fit that a move in the browser started has been shown."""
        if self._thread:
            self._thread.join()

    def pin(self) -> None:
        """Keep the current result, or let go of the one that is kept."""
        self._toggle_pin()
        self.refresh()

    def listen(self) -> None:
        """Offer the sounds of the current result and of the pinned one, and renew them after each move."""
        self._listening = True
        self.refresh()

    def guarded(self, action: Callable[[], None]) -> None:
        """Run something for the reader. An error becomes a sentence, where a widget would swallow it.

        Parameters
        ----------
        action : function
            It takes no arguments.
        """
        try:
            action()
        except Exception as error:
            self.status.value = alert(error)
        finally:
            self.progress.layout.visibility = "hidden"

    def _pin_clicked(self) -> None:
        self._toggle_pin()
        self._update(in_background=True)

    def _listen_clicked(self) -> None:
        self._listening = True
        self._update(in_background=True)

    def _toggle_pin(self) -> None:
        self.wait()  # an unfinished fit cannot be pinned
        self.pinned = None if self.pinned else self.view
        self.pin_button.description = "Unpin" if self.pinned else "Pin"

    def _moved(self, name: str, value: Any) -> None:
        if not self._moving:
            self._move_controls({name: value})
            self._update(in_background=self.controls[name].from_browser)

    def _move_controls(self, values: Values) -> None:
        """Move these controls and those that follow them, and compute nothing."""
        followers: Values = {}
        for name, value in values.items():
            check_choice("control", name, self.controls)
            followers |= self.scene.follow(name, value)
        self._moving = True
        try:
            for name, value in (followers | values).items():
                control = self.controls[name]
                if isinstance(control, _Slider) and value not in control.options:
                    control.options = sorted([*control.options, value])
                control.value = value
        finally:
            self._moving = False

    def _update(self, *, in_background: bool) -> None:
        """Make every earlier request outdated, and compute the current values."""
        self._request += 1
        self.view = None
        self.listen_button.layout.display = "none" if self._listening else None
        request = self._request, self.values, self.pinned, in_background
        if in_background:
            self._thread = threading.Thread(target=self._compute, args=request, name="explorer", daemon=True)
            self._thread.start()
        else:
            self._compute(*request)

    def _compute(self, request: int, values: Values, pinned: View | None, with_previews: bool) -> None:
        def stop_if_outdated() -> None:
            if request != self._request:
                raise _OutdatedError

        def report(share: float) -> None:
            stop_if_outdated()
            self.progress.layout.visibility = "visible"
            self.progress.value = round(share, 1)

        def preview(sentence: str, plots: list[TimePlot]) -> None:
            stop_if_outdated()
            self.viewer.draw(plots)
            self._say(sentence, pinned)

        def compute_view() -> View:
            if with_previews and self._browser_draws:
                return self.scene.view_with_previews(values, report, preview)
            return self.scene.view(values, report)

        with self._computing:
            try:
                stop_if_outdated()
                self._hide_controls(self.scene.hidden(values))
                view = self.memory(("view", tuple(values.items())), compute_view)
                self._show(values, view, pinned)
                stop_if_outdated()  # only now, so that a slider that is being dragged still gets pictures
                self.view = view
                if self._listening:
                    self.viewer.play(self.scene.sounds(view), self.scene.sounds(pinned) if pinned else {})
            except _OutdatedError:
                pass
            except Exception as error:  # a widget or a thread would swallow it
                self._show_error(error)
            finally:
                self.progress.layout.visibility = "hidden"

    def _hide_controls(self, reasons: dict[str, str]) -> None:
        for name, control in self.controls.items():
            control.layout.display = "none" if name in reasons else None
        self.note.value = _paragraph(escape(" ".join(dict.fromkeys(reasons.values())))) if reasons else ""

    def _picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        return self.memory((tuple(values.items()), pinned), lambda: self.scene.picture(values, view, pinned))

    def _show(self, values: Values, view: View, pinned: View | None) -> None:
        if self._browser_draws:
            self.viewer.draw(self.scene.time_plots(values, view, pinned))
        else:
            self._image.value = self._picture(values, view, pinned)
        self._say(view.score, pinned)
        lines = view.call.splitlines()
        if pinned:
            lines += [f"# pinned: {line}" for line in pinned.call.splitlines() if line not in lines]
        text = escape("\n".join(lines))
        self.call.value = f'<pre style="line-height:1.4;white-space:pre-wrap">{text}</pre>'
        self._image.layout.display = self.call.layout.display = None

    def _show_error(self, error: Exception) -> None:
        """Say what went wrong, and take away the picture and the sound of the earlier values."""
        self.view = None
        self.status.value = alert(error)
        self.viewer.draw([])
        self.viewer.play({}, {})
        self._image.layout.display = self.call.layout.display = "none"

    def _say(self, sentence: str, pinned: View | None) -> None:
        comparison = f"<br><b>Pinned:</b> {escape(pinned.score)}" if pinned else ""
        self.status.value = f"<b>Now:</b> {escape(sentence)}{comparison}"

    def _widget(self, control: Control) -> _KnowsOrigin:
        common = {
            "description": control.label,
            "value": control.value,
            "style": {"description_width": "initial"},
        }
        widget: _KnowsOrigin
        if not control.options:
            widget = _Checkbox(**common, indent=False)
        elif isinstance(control.value, str):
            widget = _Menu(**common, options=control.options)
        else:
            options = sorted({*control.options, control.value})
            widget = _Slider(**common, options=options, continuous_update=control.live)
        widget.layout = widgets.Layout(width="290px", margin="2px 12px 2px 2px")
        widget.observe(lambda change: self._moved(control.name, change.new), "value")
        return widget


def _row(*children: widgets.Widget) -> widgets.HBox:
    return widgets.HBox(children, layout={"flex_flow": "row wrap"})


def _paragraph(html: str) -> str:
    return f'<div style="line-height:1.4;max-width:900px">{html}</div>'


def button(label: str, tooltip: str, action: Callable[[], None]) -> widgets.Button:
    """A button that calls `action()`."""
    widget = widgets.Button(description=label, tooltip=tooltip)
    widget.on_click(lambda _: action())
    return widget


def alert(error: Exception) -> str:
    """An error as a sentence of HTML."""
    return f'<span role="alert" style="color:#D55E00">{escape(describe(error))}</span>'


def live_players(sounds: dict[str, Audio]) -> Panel:
    """Make a labelled player for each sound. They are widgets, so a committed notebook does not store the sound.

    Parameters
    ----------
    sounds : dict of Audio
        Under their labels. They share one gain, so that a quieter sound plays more quietly.

    Returns
    -------
    Panel
        It shows the players when it ends a cell.
    """
    gain = shared_gain(sounds)
    players = [
        widgets.VBox(
            [widgets.HTML(escape(name)), widgets.Audio(value=mp3(audio, gain), autoplay=False, loop=False)]
        )
        for name, audio in sounds.items()
    ]
    return Panel(players, layout={"flex_flow": "row wrap"})
