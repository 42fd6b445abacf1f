import io
import json
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
import soundfile

import sfmodel
from sfmodel._compat.own_song import OwnSong, results_zip
from sfmodel.datasets.singers import SungSong
from sfmodel.melody import stages
from sfmodel.melody.settings import MelodySettings
from sfmodel.notebook import listen, plots, table
from sfmodel.notebook.examples import example, falcon, lesson_song
from sfmodel.notebook.plots import charts
from sfmodel.notebook.style import png
from sfmodel.notebook.widgets.explorer import VISITED, Explorer
from sfmodel.notebook.widgets.scene import Control, Scene, View
from sfmodel.notebook.widgets.scenes import RecoveryScene, SingerScene, TrellisScene, VowelScene
from sfmodel.notebook.widgets.song_scenes import MelodyScene, SeparationScene
from sfmodel.notebook.widgets.stills import others
from sfmodel.separation.settings import SeparationSettings
from sfmodel.singer.features import Features
from sfmodel.singer.settings import SingerSettings

NASTY = "<b>$x_^$ & $"


@pytest.fixture(scope="module")
def short_song():
    """A part of the lessons' real excerpt, which `audio=None` opens."""
    return lesson_song(None, start=1.0, duration=1.5)


@pytest.fixture
def calls(monkeypatch):
    """The names of the stages as they run."""
    log = []
    for name in ("spectrogram", "fit", "viterbi"):
        real = getattr(stages, name)
        monkeypatch.setattr(
            stages, name, lambda *a, name=name, real=real, **k: log.append(name) or real(*a, **k)
        )
    return log


def drawn(explorer):
    """What the browser has been sent to draw."""
    return explorer.viewer.images, explorer.viewer.curves


def move_in_browser(explorer, name, value):
    """Deliver the message that the browser sends when a slider moves."""
    control = explorer.controls[name]
    control.set_state({"index": control.options.index(value)})


def test_a_slider_redoes_only_the_stages_after_it(short_song, calls):
    explorer = Explorer(MelodyScene(short_song, "imm", iterations=5))
    first = drawn(explorer)
    for name, value, redone in [
        ("beta", 0, ["viterbi"]),
        ("R", 4, ["fit", "viterbi"]),
        ("R", 64, []),
        ("beta", 3, []),
    ]:
        before = drawn(explorer)
        calls.clear()
        explorer.controls[name].value = value
        assert calls == redone and drawn(explorer) != before
    assert drawn(explorer) == first


def test_quick_moves_end_on_the_right_picture_and_the_cache_is_bounded(short_song):
    explorer = Explorer(MelodyScene(short_song, "imm", iterations=5))
    for beta in range(VISITED):
        explorer.set(beta=beta / 7)
    for name, value in [("K", 8), ("beta", 10), ("K", 3), ("beta", 2)]:
        move_in_browser(explorer, name, value)
    explorer.wait()
    assert drawn(explorer) == drawn(Explorer(MelodyScene(short_song, "imm", iterations=5, K=3, beta=2)))
    assert len(explorer.memory) <= VISITED and len(explorer.scene.stages) <= explorer.scene.stages.size


def small_viterbi(salience, beta):
    pitches = np.arange(len(salience))
    scores, pointers = salience.copy(), np.zeros(salience.shape, int)
    for n in range(1, salience.shape[1]):
        arriving = scores[:, n - 1] - beta * np.abs(pitches[:, None] - pitches)
        pointers[:, n] = arriving.argmax(axis=1)
        scores[:, n] += arriving.max(axis=1)
    path = [scores[:, -1].argmax()]
    for n in range(salience.shape[1] - 1, 0, -1):
        path.insert(0, pointers[path[0], n])
    return scores, pointers, np.array(path)


def random_features(rng, frames=1300, bands=40):
    mix, voice = rng.standard_normal((2, frames, bands))
    covariance = np.stack([rng.uniform(0, 1, (frames, bands)), np.zeros((frames, bands))], axis=1)
    sounding = np.ones(frames, bool)
    return Features(0.016 * np.arange(frames), sounding, mix, sounding, voice, sounding, covariance)


def singer_scene(_):
    """Three singers whose features are alike, so that a change of model changes some answers."""
    rng = np.random.default_rng(0)
    songs, features = [], []
    for singer in ("alto", "tenor", "bass"):
        for fold in (1, 2):
            songs.append(SungSong(singer, f"{singer} {fold}", fold, None))
            features.append(random_features(rng))
    return SingerScene(songs, features, SingerSettings(gaussians=2, iterations=2))


SCENES = {
    "imm": lambda song: MelodyScene(song, "imm", iterations=10),
    "menu": lambda song: MelodyScene(song, menu=True, seed=2),
    "guided": lambda song: SeparationScene(song, SeparationSettings(iterations=4), method="guided"),
    "trained": lambda song: SeparationScene(song, SeparationSettings(), 2.0),
    "vowel": lambda _: VowelScene(220.0, "a", 0.5),
    "recovery": lambda _: RecoveryScene(2, 5, 0),
    "trellis": lambda _: TrellisScene(small_viterbi, np.array([[0.0, -3, 0], [-4, 0, -4]]), 1),
    "singers": singer_scene,
}


@pytest.mark.parametrize("name", SCENES)
def test_every_control_that_is_shown_changes_the_result(name, short_song):
    explorer = Explorer(SCENES[name](short_song))
    scene, first = explorer.scene, explorer.values
    before = scene.data(first, explorer.view)
    shown = [c for c in scene.controls() if explorer.controls[c.name].layout.display != "none"]
    missing = {"menu": {"K", "R"}, "trained": {"K", "R", "beta"}}.get(name, set())
    assert set(first) - {control.name for control in shown} == missing
    assert ("no sliders for K and R" in explorer.note.value) == bool(missing)
    for control in shown:
        values = first | {control.name: others(control)[-1]}
        assert not scene.data(values, scene.view(values, lambda _: None)).equals(before), control.name


def test_a_slider_comes_and_goes_with_the_method(short_song):
    melody = Explorer(MelodyScene(short_song, menu=True, K=3, R=5))
    assert "K=3, R=5" in melody.view.call
    melody.controls["method"].value = "sgsmm"
    assert melody.values == {"method": "sgsmm", "K": 2, "R": 20, "beta": 40}
    assert melody.controls["K"].layout.display is None and not melody.note.value
    singers = Explorer(singer_scene(None))
    singers.set(method="mix")
    assert singers.controls["uncertainty"].layout.display == "none" and "v-sep-uncrt" in singers.note.value


def pixels(figure):
    figure.set_dpi(40)
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


@pytest.mark.parametrize("name", SCENES)
def test_the_printed_call_reproduces_the_picture(name, short_song):
    scene = SCENES[name](short_song)
    values = {control.name: control.value for control in scene.controls()}
    last = scene.controls()[-1]
    values[last.name] = others(last)[-1]
    view = scene.view(values, lambda _: None)
    scope = {"small_viterbi": small_viterbi} if name == "trellis" else {}
    if name == "singers":
        scope = {"songs": scene.songs, "features": scene.features}
    exec(view.call, scope)
    np.testing.assert_array_equal(pixels(scope["figure"]), pixels(scene.figure(values, view)))
    assert scene.figure(values, view, view, width=3.39).get_figwidth() == 3.39


def test_the_call_opens_an_excerpt_of_a_file_again(song, song_file):
    explorer = Explorer(MelodyScene(example(song_file, 2, 1), "imm", iterations=3, K=np.int64(2)))
    scope = {}
    exec(explorer.view.call, scope)
    np.testing.assert_array_equal(scope["melody"].signed_f0, explorer.view.result.signed_f0)


@pytest.mark.parametrize("method", ["imm", "sgsmm"])
def test_a_move_in_the_browser_shows_the_fit_converge_on_the_same_result(method, short_song):
    explorer = Explorer(MelodyScene(short_song, method, iterations=5))
    sentences, images = [], []
    explorer.status.observe(lambda change: sentences.append(change.new), "value")
    explorer.viewer.observe(lambda change: images.append(change.new), "images")
    move_in_browser(explorer, "K", 3)
    explorer.wait()
    assert sentences[:3] == [f"<b>Now:</b> Fitting: iteration {n} of 5." for n in (1, 2, 4)]
    assert len(images) == 4
    assert drawn(explorer) == drawn(Explorer(MelodyScene(short_song, method, iterations=5, K=3)))


def test_a_fit_is_dropped_when_the_slider_moves_on(short_song):
    explorer = Explorer(MelodyScene(short_song, "imm", iterations=5))
    previewed, moved_on, sentences = threading.Event(), threading.Event(), []

    def pause_the_fit(change):
        sentences.append(change.new)
        previewed.set()
        assert moved_on.wait(60)

    explorer.status.observe(pause_the_fit, "value")
    move_in_browser(explorer, "K", 8)
    assert previewed.wait(60) and explorer.view is None
    move_in_browser(explorer, "K", 2)
    moved_on.set()
    explorer.wait()
    assert "K=2" in explorer.view.call
    assert sum("iteration 2" in sentence for sentence in sentences) == 1
    assert ("fit", MelodySettings.of("imm", iterations=5, K=8).up_to("fit")) not in explorer.scene.stages
    assert ("fit", MelodySettings.of("imm", iterations=5, K=2).up_to("fit")) in explorer.scene.stages


def test_an_error_is_a_sentence_and_hides_the_old_picture(short_song, monkeypatch):
    explorer = Explorer(MelodyScene(short_song, "imm", iterations=2))
    explorer.set(K=999)
    assert "K=999 cannot be used" in explorer.status.value and drawn(explorer) == ([], [])
    explorer.set(K=1)
    assert "accuracy" in explorer.status.value and explorer.viewer.images

    def fail(*arguments, **keywords):
        raise RuntimeError("The <fit> failed.")

    monkeypatch.setattr(stages, "fit", fail)
    move_in_browser(explorer, "K", 2)
    explorer.wait()
    assert "The &lt;fit&gt; failed." in explorer.status.value
    assert explorer.view is None and drawn(explorer) == ([], [])


@pytest.mark.parametrize(
    ("name", "move", "sounds"),
    [
        ("imm", {"beta": 0}, 1),
        ("guided", {"R": 2, "voice_db": 6}, 2),
        ("vowel", {"pitch": 440}, 1),
        ("recovery", {"seed": 1}, 0),
    ],
)
def test_pinning_compares_by_eye_ear_and_score(name, move, sounds, short_song):
    explorer = Explorer(SCENES[name](short_song))
    first = explorer.view.score
    explorer.listen()
    explorer.pin()
    explorer.set(**move)
    assert first != explorer.view.score and first in explorer.status.value
    assert [sound["pinned"] for sound in explorer.viewer.sounds] == [False] * sounds + [True] * sounds
    assert len({sound["mp3"] for sound in explorer.viewer.sounds}) == 2 * sounds
    together = bytes(explorer.image.value)
    explorer.pin()
    assert bytes(explorer.image.value) != together and len(explorer.viewer.sounds) == sounds


def test_a_scene_that_defines_only_its_picture_is_shown_and_exported():
    picture = png(plots.spectrograms({"": np.eye(3)}, np.arange(3), np.arange(3), width=3))

    class OnlyPicture(Scene):
        def controls(self):
            return [Control("n", "n", 1, (1, 2))]

        def view(self, values, progress):
            return View(None, "A score.", "pass")

        def picture(self, values, view, pinned):
            return picture

    explorer = Explorer(OnlyPicture())
    assert bytes(explorer.image.value) == picture
    assert explorer.scene.figure({"n": 1}, explorer.view, None, width=2).axes[0].images
    assert explorer.scene.data({"n": 1}, explorer.view).to_dict("records") == [{"n": 1, "score": "A score."}]


def test_players_share_one_gain(song):
    import base64
    import re

    html = listen({NASTY: song.mix, "quiet": sfmodel.Audio(song.mix.samples / 10, 44100)})._repr_html_()
    loud, quiet = (
        soundfile.read(io.BytesIO(base64.b64decode(x)))[0] for x in re.findall('base64,(.*?)"', html)
    )
    assert loud.std() / quiet.std() == pytest.approx(10, rel=0.05)
    assert "<b>" not in html


def test_names_stay_text_in_tables_and_plots(song):
    assert "&lt;b&gt;" in table(pd.DataFrame({"singer": [NASTY]}))._repr_html_()
    segments = pd.DataFrame(
        {"method": "mix", "singer": [NASTY, "_b"], "answer": NASTY, "start": 0, "stop": 1}
    )
    for fig in (
        charts.confusions(segments),
        charts.timelines({"found": segments}),
        plots.sounds({NASTY: song.mix}),
    ):
        assert png(fig).startswith(b"\x89PNG")  # as a formula, the name could not be drawn


def test_an_excerpts_reference_counts_from_its_start(song, song_file):
    song.melody.save(song_file.with_name("songREF.txt"))
    excerpt = example(song_file, 2, 3)
    np.testing.assert_allclose(excerpt.melody.f0[::2], song.melody.f0[200:500], atol=0.01)


def test_the_real_excerpt_has_its_stems():
    remix = falcon(voice_db=9)
    assert remix.mix.duration == pytest.approx(6, abs=0.2) and 0.3 < remix.melody.voiced.mean() < 1


def test_the_form_names_a_bad_upload_as_text_and_recovers(song_file):
    form = OwnSong()
    form._receive([{"name": "<b>.mp3", "content": memoryview(b"<html>")}])
    assert "&lt;b&gt;.mp3 is a web page" in form.message.value and not form.stage.children
    form._receive({"good.wav": {"content": song_file.read_bytes()}})  # as ipywidgets 7 has it
    form.prepare()
    assert "6.0 s" in form.message.value and "download=" in form.link.value
    form.explorer.set(beta=5)
    assert form.link.value == ""


def test_the_downloaded_settings_make_the_same_melody(song, tmp_path):
    keywords = {"method": "enhanced", "R": 4, "beta": 2}
    data = results_zip(song, sfmodel.extract_melody(song.mix, **keywords), keywords, {})
    zipfile.ZipFile(io.BytesIO(data)).extractall(tmp_path)
    again = sfmodel.extract_melody(
        song.mix, **json.loads((tmp_path / "settings.json").read_text())["melody_settings"]
    )
    np.testing.assert_allclose(
        sfmodel.load_melody(tmp_path / "melody.csv").signed_f0, again.signed_f0, atol=1e-3
    )


def test_stills_show_each_end_of_each_control(monkeypatch):
    explorer = Explorer(VowelScene(220.0, "a", 0.5))
    assert "text/html" not in explorer._repr_mimebundle_()
    monkeypatch.setenv("SFMODEL_STILLS", "1")
    page = explorer._repr_mimebundle_()["text/html"]
    assert "Pitch (Hz) = 110</b>: 36 harmonics" in page and "Pitch (Hz) = 784</b>: 5 harmonics" in page
    assert len(set(page.split("base64,")[1:])) == 6
