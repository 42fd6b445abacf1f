"""The one explorer under all notebooks: controls, a picture, a score, sound, and the call that gives them.

It holds no mathematics. A `Scene` says what to compute and how to draw it.

Changes are handled one at a time and in order, and the browser sends a slider's latest value whenever the
kernel is free. So the picture always ends at the values that the controls show.
"""

import os
from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets

from sfmodel.audio import Audio
from sfmodel.notebook.players import mp3, shared_gain
from sfmodel.notebook.style import Page
from sfmodel.notebook.widgets.scene import Control, Scene, Values, View
from sfmodel.notebook.widgets.stills import stills
from sfmodel.runtime.errors import describe
from sfmodel.runtime.memory import Memory

VISITED = 64  # results that come back at once


class Panel(widgets.VBox):
    """A box that says what it is where widgets are not shown."""

    def __repr__(self) -> str:
        return "(Interactive controls: run this notebook in JupyterLab to use them.)"


class Explorer(Panel):
    """The widget for a scene. `set(K=3)` moves its controls from code."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.memory, self._moving = scene, Memory(VISITED), False
        self.view: View | None = None
        self.pinned: View | None = None
        self.controls = {control.name: self._widget(control) for control in scene.controls()}
        self.image = widgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        self.progress = widgets.FloatProgress(max=1, layout={"visibility": "hidden"})
        self.status, self.call, self.players = widgets.HTML(), widgets.HTML(), _row()
        self.pin_button = button("Pin", "Keep this result, to compare the next with", self.pin)
        buttons = [self.pin_button]
        if type(scene).sounds is not Scene.sounds:
            buttons.append(button("Listen", "Make players for this result", self.listen))
        top = [_row(*self.controls.values()), _row(*buttons, self.progress)]
        super().__init__([*top, self.status, self.image, self.players, self.call])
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

    def set(self, **values: Any) -> None:
        """Move several controls, and redraw once."""
        self._moving = True
        try:
            for name, value in values.items():
                for other, followed in {name: value, **self.scene.follow(name, value)}.items():
                    control = self.controls[other]
                    if isinstance(control, widgets.SelectionSlider):
                        control.options = sorted({*control.options, values.get(other, followed)})
                    control.value = values.get(other, followed)
        finally:
            self._moving = False
        self.refresh()

    def refresh(self) -> None:
        """Show the result of the current values, or the reason why there is none."""
        values, self.view = self.values, None
        key = tuple(values.items())
        self._close_players()

        def show() -> None:
            view = self.memory(("view", key), lambda: self.scene.view(values, self._report))
            picture = self.memory((key, self.pinned), lambda: self.scene.picture(values, view, self.pinned))
            self.view, self.image.value = view, picture
            pinned = f"<br><b>Pinned:</b> {escape(self.pinned.score)}" if self.pinned else ""
            self.status.value = f"<b>Now:</b> {escape(view.score)}{pinned}"
            calls = [view.call, *([f"# pinned: {self.pinned.call.splitlines()[-1]}"] if self.pinned else [])]
            self.call.value = (
                f'<pre style="line-height:1.4;white-space:pre-wrap">{escape(chr(10).join(calls))}</pre>'
            )

        self.guarded(show)
        for part in (self.image, self.call):
            part.layout.display = None if self.view else "none"

    def pin(self) -> None:
        """Keep the current result, or let go of the one that is kept."""
        self.pinned = None if self.pinned else self.view
        self.pin_button.description = "Unpin" if self.pinned else "Pin"
        self.refresh()

    def listen(self) -> None:
        """Make players for the current result and the pinned one, at one gain."""

        def play() -> None:
            sounds = self.scene.sounds(self.view) if self.view else {}
            if self.pinned:
                sounds |= {
                    f"{name} (pinned)": audio for name, audio in self.scene.sounds(self.pinned).items()
                }
            self._close_players()
            self.players.children = live_players(sounds).children if sounds else ()

        self.guarded(play)

    def guarded(self, action: Callable[[], None]) -> None:
        """Run something for the reader. An error becomes a sentence, where a widget would swallow it."""
        try:
            action()
        except Exception as error:
            self.status.value = alert(error)
        finally:
            self.progress.layout.visibility = "hidden"

    def _moved(self, name: str, value: Any) -> None:
        if not self._moving:
            self.set(**{name: value})

    def _report(self, share: float) -> None:
        self.progress.layout.visibility = "visible"
        self.progress.value = round(share, 1)

    def _close_players(self) -> None:
        for player in self.players.children:
            for part in (*player.children, player):
                part.close()  # or the kernel would keep every sound
        self.players.children = ()

    def _widget(self, control: Control) -> widgets.ValueWidget:
        common = {
            "description": control.label,
            "value": control.value,
            "style": {"description_width": "initial"},
        }
        if not control.options:
            widget = widgets.Checkbox(**common, indent=False)
        elif isinstance(control.value, str):
            widget = widgets.Dropdown(**common, options=control.options)
        else:
            options = sorted({*control.options, control.value})
            widget = widgets.SelectionSlider(**common, options=options, continuous_update=control.live)
        widget.layout = widgets.Layout(width="290px")
        widget.observe(lambda change: self._moved(control.name, change.new), "value")
        return widget


def _row(*children: widgets.Widget) -> widgets.HBox:
    return widgets.HBox(children, layout={"flex_flow": "row wrap"})


def button(label: str, tooltip: str, action: Callable[[], None]) -> widgets.Button:
    """A button that calls `action()`."""
    widget = widgets.Button(description=label, tooltip=tooltip)
    widget.on_click(lambda _: action())
    return widget


def alert(error: Exception) -> str:
    """An error as a sentence of HTML."""
    return f'<span role="alert" style="color:#D55E00">{escape(describe(error))}</span>'


def live_players(sounds: dict[str, Audio]) -> Panel:
    """Players as widgets. A notebook is committed without widget state, so without their sound."""
    gain = shared_gain(sounds)
    players = [
        widgets.VBox(
            [widgets.HTML(escape(name)), widgets.Audio(value=mp3(audio, gain), autoplay=False, loop=False)]
        )
        for name, audio in sounds.items()
    ]
    return Panel(players, layout={"flex_flow": "row wrap"})
