"""The form of the notebook "Your own song": choose a file, explore its melody, and download the results."""

import io
import json
import tempfile
import warnings
import zipfile
from base64 import b64encode
from dataclasses import asdict
from html import escape
from pathlib import Path

import ipywidgets as widgets

import sfmodel
from sfmodel.audio import Audio
from sfmodel.datasets.clips import Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.notebook.examples import LessonSong, example
from sfmodel.notebook.widgets.explorer import Explorer, Panel, alert, button
from sfmodel.notebook.widgets.scene import Values, View
from sfmodel.notebook.widgets.song_scenes import MelodyScene
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike
from sfmodel.separation.stems import separate


class _SongScene(MelodyScene):
    def sounds(self, view: View) -> dict[str, Audio]:
        stems = separate(self.recording.mix, view.result)
        return super().sounds(view) | {"Voice": stems.voice, "Accompaniment": stems.accompaniment}


def results_zip(recording: Recording, melody: Melody, keywords: Values, source: Values) -> bytes:
    """The melody as CSV and MIDI, both stems, and the settings that made them."""
    stems = separate(recording.mix, melody)
    settings = {
        "format": 1,
        "sfmodel": sfmodel.__version__,
        "source": source,
        "extract_melody": keywords,
        "melody_settings": asdict(MelodySettings.of(**keywords)),
        "separation_settings": asdict(stems.settings),
    }
    files: dict[str, Melody | Audio] = {"melody.csv": melody, "melody.mid": melody}
    files |= {"voice.wav": stems.voice, "accompaniment.wav": stems.accompaniment}
    data = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(data, "w") as archive:
        for name, result in files.items():
            result.save(Path(folder, name))
            archive.write(Path(folder, name), name)
        archive.writestr("settings.json", json.dumps(settings, indent=2))
    return data.getvalue()


class OwnSong(Panel):
    """It opens on the file `audio`, or on the synthetic song."""

    def __init__(self, audio: PathLike | None = None, start: float = 0.0, duration: float = 20.0) -> None:
        self.uploaded: tuple[str, bytes] | None = None
        self.explorer: Explorer | None = None
        self.upload = widgets.FileUpload(description="Upload")
        self.path = widgets.Text(
            str(audio or ""), placeholder="or type the path of a file", description="File"
        )
        self.start = widgets.FloatText(start, description="Start (s)", layout={"width": "180px"})
        self.duration = widgets.FloatText(duration, description="Length (s)", layout={"width": "180px"})
        self.message, self.link, self.stage = widgets.HTML(), widgets.HTML(), widgets.VBox()
        self.upload.observe(lambda change: self._receive(change.new), "value")
        choose = [
            self.upload,
            self.path,
            self.start,
            self.duration,
            button("Open", "Analyse this excerpt", self.open_song),
        ]
        prepare = button("Prepare download", "Separate, and pack all results", self.prepare)
        super().__init__(
            [
                widgets.HBox(choose, layout={"flex_flow": "row wrap"}),
                self.message,
                self.stage,
                widgets.HBox([prepare, self.link]),
            ]
        )
        self.open_song()

    def _receive(self, files: object) -> None:
        if isinstance(files, dict):  # ipywidgets 7
            files = [{"name": name, **file} for name, file in files.items()]
        if isinstance(files, list | tuple) and files:
            self.uploaded = files[0]["name"], bytes(files[0]["content"])
            self.path.value, self.start.value = "", 0
            self.open_song()

    def _read(self) -> tuple[str, Recording]:
        excerpt = self.start.value, self.duration.value
        typed = self.path.value.strip().strip('"')
        if typed:
            return Path(typed).name, example(typed, *excerpt)
        if self.uploaded is None:
            return "the synthetic song", example(None, *excerpt)
        name, content = self.uploaded
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "upload")  # the browser's name never becomes a path
            copy.write_bytes(content)
            try:
                opened = example(copy, *excerpt)
                call = f"example({name!r}, start={excerpt[0]!r}, duration={excerpt[1]!r})"
                return name, LessonSong(opened.mix, call=call)  # its own call names the temporary copy
            except InputError as error:
                raise InputError(str(error).replace(str(copy), name)) from error

    def open_song(self) -> None:
        """Read the chosen excerpt and analyse it, with the sliders where they were."""
        self.message.value, self.link.value, self.stage.children = "Analysing…", "", ()
        values, self.explorer = self.explorer.values if self.explorer else {}, None
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.filterwarnings("always", ".*truncated")
                name, self.recording = self._read()
            self.scene = _SongScene(self.recording, menu=True, **values)
        except Exception as error:  # a widget would swallow it
            self.message.value = alert(error)
            return
        self.source = {"file": name, "start": self.start.value, "duration": self.recording.mix.duration}
        self.explorer = Explorer(self.scene)
        for control in self.explorer.controls.values():
            control.observe(lambda _: setattr(self.link, "value", ""), "value")
        self.stage.children = [self.explorer]
        cut = (
            " The file is truncated or damaged." if any("truncated" in str(w.message) for w in caught) else ""
        )
        self.message.value = f"{self.recording.mix.duration:.1f} s of <b>{escape(name)}</b>.{cut}"

    def prepare(self) -> None:
        """Offer the results of the current settings as a link."""
        explorer = self.explorer
        if explorer is not None:
            explorer.wait()
        if explorer is None or explorer.view is None:
            self.link.value = alert(InputError("There is no result yet: open a song first."))
            return
        self.link.value = "Separating…"
        try:
            data = results_zip(
                self.recording, explorer.view.result, self.scene.keywords(explorer.values), self.source
            )
        except Exception as error:
            self.link.value = alert(error)
            return
        self.link.value = (
            f'<a download="sfmodel-results.zip" href="data:application/zip;base64,{b64encode(data).decode()}" '
            'style="text-decoration:underline">'
            f"Download melody, MIDI, stems and settings ({len(data) / 1e6:.1f} MB)</a>"
        )
