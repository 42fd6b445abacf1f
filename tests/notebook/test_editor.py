"""The editor: in real JupyterLab, alone under Voilà, and from the kernel's side."""

import re
import socket
import subprocess
import sys

import numpy as np
import pretty_midi
import pytest
from playwright.sync_api import expect

import sfmodel
from sfmodel.editor import SongEditor
from sfmodel.editor.corrections import Corrections
from sfmodel.synthesis import make_song


@pytest.fixture
def notebook(checkout):
    return (checkout / "notebooks" / "08-your-own-song.ipynb").read_text(encoding="utf-8")


def test_a_large_song_is_uploaded_played_corrected_and_downloaded(page, tmp_path):
    made = make_song(3, duration=24, rate=48000, stereo=True)
    path = tmp_path / "my $1$ <b> song.wav"
    sfmodel.Audio(np.repeat(made.mix.samples, 4, axis=1), 192_000).save(path)
    assert path.stat().st_size > 30e6
    editor = page.locator(".sfmodel-editor")
    status, canvas, where = (
        editor.get_by_role("status").first,
        editor.locator("canvas"),
        editor.locator("[name=where]"),
    )

    def press(name, expected=None):
        editor.get_by_role("button", name=name, exact=True).click()
        expect(editor).to_have_attribute("aria-busy", "false")
        expect(status).to_contain_text(expected or path.name)

    def drag(*points):
        """Through seconds of the first twelve, each with a height in pixels."""
        box = canvas.bounding_box()
        for index, (seconds, y) in enumerate(points):
            page.mouse.move(box["x"] + 44 + seconds / 12 * (box["width"] - 44), box["y"] + y, steps=4)
            index or page.mouse.down()
        page.mouse.up()

    def download(name):
        editor.get_by_label("File to download").select_option(name)
        with page.expect_download() as started:
            press("Download")
        started.value.save_as(tmp_path / name)
        return tmp_path / name

    def onsets():
        return np.array(
            [note.start for note in pretty_midi.PrettyMIDI(str(download("melody.mid"))).instruments[0].notes]
        )

    expect(status).to_contain_text("the synthetic song: 0:08")
    editor.locator("[type=file]").set_input_files(
        {"name": "a.mp3", "mimeType": "audio/mpeg", "buffer": b"<html>"}
    )
    expect(editor.get_by_role("alert")).to_contain_text("a.mp3 is a web page")
    editor.locator("[type=file]").set_input_files(path)
    expect(status).to_contain_text(f"{path.name}: 0:24")
    press("Zoom in")
    expect(where).to_contain_text("showing 0:00.0 to 0:12.0")
    press("Play")
    expect(where).to_contain_text(re.compile(r"^0:0[1-9]"))
    press("Pause")

    drag((1, 8), (3, 8))
    picture = canvas.screenshot()
    press("Not sung", "1 correction,")
    assert canvas.screenshot() != picture
    press("Undo", "0 corrections")
    assert ((onsets() > 1.1) & (onsets() < 2.9)).any()
    press("Redo", "1 correction,")
    expect(editor.locator("[name=R]")).to_be_hidden()
    expect(editor.get_by_role("note")).to_contain_text("no sliders for K and R")
    editor.locator("[name=method]").select_option("enhanced")
    expect(editor.locator("[name=R]")).to_be_visible()
    editor.locator("[name=R]").press("ArrowRight")
    assert not ((onsets() > 1.1) & (onsets() < 2.9)).any()
    voice, band = (
        sfmodel.load_audio(download(f"{name}.flac")).samples for name in ("voice", "accompaniment")
    )
    assert not voice[:, 260_000:510_000].any() and voice[:, 800_000:].std() > 0.3 * made.voice.samples.std()
    assert np.corrcoef((voice + band)[0, ::4], made.mix.samples[0])[0, 1] > 0.999

    canvas.press("v")
    canvas.press(" ")
    page.wait_for_function("document.querySelector('.sfmodel-editor audio').paused === false")
    expect(editor.locator("[name=source]")).to_have_value("voice")
    press("Pause")
    press("Draw")
    drag((5, 100), (6, 110))
    expect(status).to_contain_text("2 corrections")
    (kept,) = (tmp_path / "root" / "corrections").iterdir()
    assert Corrections.load(kept).settings["R"] == 16
    again = Corrections.load(kept).apply(path)
    np.testing.assert_allclose(
        sfmodel.load_melody(download("melody.csv")).signed_f0, again.signed_f0, atol=0.01
    )


def test_one_command_opens_the_editor_alone(tab, song_file):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    command = [sys.executable, "-m", "sfmodel", "app", song_file.parent, "--no-browser", "--port", port]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            matches = (re.search(r"http\S+token=\w+", line) for line in server.stderr)
            tab.goto(next(filter(None, matches))[0])
            expect(tab.get_by_text("the synthetic song: 0:08")).to_be_visible()
            tab.get_by_label("Songs in the folder").select_option("song.wav")
            expect(tab.get_by_text("song.wav: 0:06")).to_be_visible()
            expect(tab.get_by_text("import")).to_have_count(0)
        finally:
            server.terminate()


@pytest.fixture
def opened(song_file, monkeypatch):
    """Opens an editor, and gives the function by which its page would ask."""

    def open_editor():
        editor, answers = SongEditor(song_file, folder=song_file.parent), []
        monkeypatch.setattr(editor, "send", lambda answer, *_: answers.append(answer))
        return lambda do, *buffers, **values: (
            editor._answer(None, {"id": 0, "do": do, "with": values}, buffers) or answers[-1]
        )

    return open_editor


def test_corrections_come_back_and_a_damaged_file_is_left_alone(opened, tmp_path):
    opened()("edit", kind="unsung", start=1, stop=2)
    assert opened()("state")["edits"] == 1
    (kept,) = (tmp_path / "corrections").iterdir()
    kept.write_text("{")
    assert "damaged" in opened()("edit", kind="sung", start=1, stop=2)["error"] and kept.read_text() == "{"


def test_each_refusal_is_a_sentence(opened, tmp_path):
    ask = opened()
    assert "over 1000 MB" in ask("begin", name="a.wav", size=2e9)["error"]
    ask("begin", name="a.wav", size=4)
    assert "astray" in ask("upload", b"ab", offset=2)["error"] and "Only a part" in ask("finish")["error"]
    for path in ("../song.wav", str(tmp_path / "song.wav")):
        assert "not in the folder" in ask("pick", path=path)["error"]
    (tmp_path / "corrections").write_text("a file where the folder should be")
    assert (
        "not being saved" in ask("edit", kind="sung", start=1, stop=2)["error"] and ask("state")["edits"] == 1
    )
