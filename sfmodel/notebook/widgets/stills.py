"""A few settings of a scene's controls as a page that needs no kernel, for the site."""

import io
from base64 import b64encode
from html import escape
from typing import Any

from PIL import Image

from sfmodel.notebook.widgets.scene import Control, Scene

_WIDTH = 720  # pixels


def others(control: Control) -> list[Any]:
    """The ends of a control, where they are not its first value."""
    ends = (control.options[0], control.options[-1]) if control.options else (not control.value,)
    return [value for value in ends if value != control.value]


def stills(scene: Scene) -> str:
    """HTML with a folded picture for the first values, and for each end of each control that has an effect."""
    first = {control.name: control.value for control in scene.controls()}
    hidden = scene.hidden(first)
    controls = [control for control in scene.controls() if control.name not in hidden]
    shown = {", ".join(f"{c.label} = {c.value}" for c in controls): first} | {
        f"{c.label} = {value}": first | {c.name: value} | scene.follow(c.name, value)
        for c in controls
        for value in others(c)
    }
    parts = ["<p>In JupyterLab these are live controls. Click a setting to see its result.</p>"]
    parts += [f"<p>{escape(reason)}</p>" for reason in dict.fromkeys(hidden.values())]
    for title, values in shown.items():
        view = scene.view(values, lambda _: None)
        picture = b64encode(_small(scene.picture(values, view, None))).decode()
        parts.append(
            f"<details{' open' * (values is first)}><summary><b>{escape(title)}</b>: {escape(view.score)}</summary>"
            f'<img alt="{escape(title)}" src="data:image/webp;base64,{picture}"></details>'
        )
    return "".join(parts)


def _small(png: bytes) -> bytes:
    picture, file = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    picture.thumbnail((_WIDTH, _WIDTH))
    picture.save(file, "webp", quality=45)
    return file.getvalue()
