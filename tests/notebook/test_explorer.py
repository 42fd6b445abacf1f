import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import soundfile

import sfmodel
from sfmodel._compat.own_song import OwnSong, results_zip
from sfmodel.melody import stages
from sfmodel.notebook import listen, plots, table
from sfmodel.notebook.examples import example, falcon
from sfmodel.notebook.plots import charts
from sfmodel.notebook.plots.press import COLUMN, Press
from sfmodel.notebook.style import png
from sfmodel.notebook.widgets.explorer import VISITED, Explorer
from sfmodel.notebook.widgets.scenes import RecoveryScene, VowelScene
from sfmodel.notebook.widgets.song_scenes import MelodyScene, SeparationScene
from sfmodel.separation.settings import SeparationSettings

NASTY = "<b>$x_^$ & $"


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


def test_a_slider_redoes_only_the_stages_after_it(song, calls):
    explorer = Explorer(MelodyScene(song))
    first = bytes(explorer.image.value)
    for name, value, redone in [
        ("beta", 0, ["viterbi"]),
        ("R", 4, ["fit", "viterbi"]),
        ("R", 10, []),
        ("beta", 1, []),
    ]:
        before = bytes(explorer.image.value)
        calls.clear()
        explorer.controls[name].value = value
        assert calls == redone and bytes(explorer.image.value) != before
    assert bytes(explorer.image.value) == first


def test_quick_moves_end_on_the_right_picture_and_the_cache_is_bounded(song):
    explorer = Explorer(MelodyScene(song))
    for beta in range(VISITED):
        explorer.set(beta=beta / 7)
    explorer.set(K=3, beta=2)
    assert bytes(explorer.image.value) == bytes(Explorer(MelodyScene(song, K=3, beta=2)).image.value)
    assert len(explorer.memory) <= VISITED and len(explorer.scene.stages) <= explorer.scene.stages.size


def test_the_call_gives_what_is_shown(song):
    explorer = Explorer(MelodyScene(song, menu=True, seed=2))
    explorer.controls["method"].value = "sgsmm"
    assert explorer.values == {"method": "sgsmm", "K": 2, "R": 20, "beta": 40}
    exec(explorer.view.call, scope := {"sfmodel": sfmodel, "audio": song.mix})
    np.testing.assert_array_equal(scope["melody"].signed_f0, explorer.view.result.signed_f0)


def test_an_error_is_a_sentence_and_hides_the_old_picture(song):
    explorer = Explorer(MelodyScene(song))
    explorer.set(K=999)
    assert "K=999 cannot be used" in explorer.status.value and explorer.image.layout.display == "none"
    explorer.set(K=1)
    assert "accuracy" in explorer.status.value and explorer.image.layout.display is None


@pytest.mark.parametrize(
    ("make", "move", "players"),
    [
        (lambda song: MelodyScene(song, "imm"), {"beta": 0}, 2),
        (lambda song: SeparationScene(song, SeparationSettings()), {"R": 2, "voice_db": 6}, 4),
        (lambda _: VowelScene(220.0, "a", 0.5), {"pitch": 440}, 2),
        (lambda _: RecoveryScene(4, 50, 0), {"seed": 1}, 0),
    ],
)
def test_pinning_compares_by_eye_ear_and_score(make, move, players, song):
    explorer = Explorer(make(song))
    first = explorer.view.score
    explorer.pin()
    explorer.set(**move)
    explorer.listen()
    assert first != explorer.view.score and first in explorer.status.value
    assert len(explorer.players.children) == players
    together = bytes(explorer.image.value)
    explorer.pin()
    assert bytes(explorer.image.value) != together and not explorer.players.children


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


def test_a_paper_figure_has_column_width_and_embedded_fonts(song, tmp_path):
    press = Press(tmp_path)
    press.figure("one", lambda width: plots.melodies({"": stages.analyse(song.mix)}, width=width), seeds=[0])
    pdf = (tmp_path / "one.pdf").read_bytes()
    assert (
        f"/MediaBox [ 0 0 {72 * COLUMN:g} ".encode() in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf
    )
    assert json.loads((tmp_path / "manifest.json").read_text())["made"]["one"]["seeds"] == [0]


def test_stills_show_each_end_of_each_control(monkeypatch):
    explorer = Explorer(VowelScene(220.0, "a", 0.5))
    assert "text/html" not in explorer._repr_mimebundle_()
    monkeypatch.setenv("SFMODEL_STILLS", "1")
    page = explorer._repr_mimebundle_()["text/html"]
    assert "Pitch (Hz) = 110</b>: 36 harmonics" in page and "Pitch (Hz) = 784</b>: 5 harmonics" in page
    assert len(set(page.split("base64,")[1:])) == 6
