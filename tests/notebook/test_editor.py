"""The editor: in real JupyterLab, alone under Voilà, and from the kernel's side."""

import errno
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from xml.etree import ElementTree

import numpy as np
import pretty_midi
import pytest
import soundfile
from playwright.sync_api import expect

import sfmodel
from sfmodel.audio import as_stream
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.editor import SongEditor
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.edits import Edit
from sfmodel.editor.store import CorrectionStore, identity_of
from sfmodel.synthesis import make_song

TUNE = [(1.0, 1.5, 60), (1.5, 2.0, 62), (2.0, 3.0, 64), (4.0, 4.5, 66), (4.5, 5.5, 67)]
RECORD_SOUND = """() => {
  window.heard = [];
  const start = (window.plainStart ??= AudioBufferSourceNode.prototype.start);
  AudioBufferSourceNode.prototype.start = function (at) {
    if (at !== undefined) heard.push([...this.buffer.getChannelData(0)]);
    start.call(this, at);
  };
}"""


class User:
    """Someone at the editor's page, with its mouse and keys. They read the results from what they download."""

    def __init__(self, tab, downloads):
        self.tab, self.downloads, self.root = tab, downloads, tab.locator(".sfmodel-editor")
        self.status, self.roll = self.root.get_by_role("status").first, self.root.locator("canvas")

    def field(self, name):
        return self.root.locator(f"[name={name}]")

    def sees(self, text):
        expect(self.status).to_contain_text(text)
        self.waits()

    def waits(self):
        expect(self.root).to_have_attribute("aria-busy", "false")
        expect(self.field("offline")).to_be_hidden()

    def presses(self, *names):
        for name in names:
            self.root.get_by_role("button", name=name, exact=True).click()
            self.waits()

    def corrects(self, what):
        self.root.get_by_role("tab", name=f"Correct the {what}").click()

    def types(self, *keys):
        for key in keys:
            self.roll.press(key)

    def drags(self, *points):
        """Through points of seconds and pitch, or along the ruler for a pitch of None. One point is a click."""
        self.roll.scroll_into_view_if_needed()
        box = self.roll.bounding_box()
        place = (
            "({ editor: { roll } }, [t, pitch]) => [roll.x(t), pitch ? roll.y(pitch + roll.voice.tuning) : 8]"
        )
        for index, point in enumerate(points):
            x, y = self.root.evaluate(place, point)
            self.tab.mouse.move(box["x"] + x, box["y"] + y, steps=2)
            if not index:
                self.tab.mouse.down()
        self.tab.mouse.up()

    def selects(self, start, stop):
        self.drags((start, None), (stop, None))

    def marks_as_unsung(self, start, stop):
        self.corrects("singing")
        self.selects(start, stop)
        self.types("Delete")

    def saves(self, button):
        with self.tab.expect_download() as started:
            self.presses(button)
        path = self.downloads / started.value.suggested_filename
        started.value.save_as(path)
        return path

    def saves_table(self, name):
        if not self.field("file").is_visible():
            self.root.get_by_text("Tables and records to download").click()
        self.field("file").select_option(name)
        return self.saves("Download")

    def notes(self, owner="melody"):
        rows = np.loadtxt(self.saves_table(f"{owner}.notes.csv"), delimiter=",", skiprows=1, ndmin=2)
        return [(round(onset, 1), round(offset, 1), int(midi)) for onset, offset, midi, *_ in rows.tolist()]

    def pitch_track(self):
        return sfmodel.load_melody(self.saves_table("melody.csv"))

    def hears(self, slices):
        """The left channel of the first slices of sound, of at most 0.1 s each, that playing schedules."""
        self.tab.evaluate(RECORD_SOUND)
        self.presses("Play")
        self.tab.wait_for_function(f"heard.length >= {slices}")
        self.presses("Pause")
        text = self.tab.evaluate(f"heard.slice(0, {slices}).flat().map((x) => x.toFixed(5)).join(' ')")
        return np.array(text.split(), float)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def app(folder, port):
    """Runs `sfmodel app`, and gives its address and its process, which leads a group with its server."""
    command = [sys.executable, "-m", "sfmodel", "app", folder, "--no-browser", "--port", str(port)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            matches = (re.search(r"http\S+token=\w+", line) for line in process.stderr)
            yield next(filter(None, matches))[0], process
        finally:
            process.terminate()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGCONT)


def visit(tab, address, downloads):
    tab.goto(address, wait_until="commit")
    return User(tab, downloads)


@pytest.fixture
def notebook(checkout):
    return (checkout / "notebooks" / "08-your-own-song.ipynb").read_text(encoding="utf-8")


def test_a_large_song_is_uploaded_played_corrected_and_downloaded(page, tmp_path):
    made = make_song(3, duration=24, rate=48000, stereo=True)
    path = tmp_path / "my $1$ <b> song.wav"
    sfmodel.Audio(np.repeat(made.mix.samples, 4, axis=1), 192_000).save(path)
    assert path.stat().st_size > 30e6
    user = User(page, tmp_path)

    def has_notes_where_marked():
        notes = pretty_midi.PrettyMIDI(str(user.saves("MIDI"))).instruments[0].notes
        return any(1.1 < note.start < 2.9 for note in notes)

    user.sees("the synthetic song: 0:08")
    upload = user.root.locator("[type=file]")
    upload.set_input_files({"name": "a.mp3", "mimeType": "audio/mpeg", "buffer": b"<html>"})
    expect(user.field("problem")).to_contain_text(re.compile(r"^a\.mp3 is a web page"))
    upload.set_input_files(path)
    user.sees(f"{path.name}: 0:24")
    user.presses("Whole song", "Zoom in")
    user.types("Home")
    expect(user.field("where")).to_contain_text("showing 0:00.0 to 0:12.0")
    user.presses("Play")
    expect(user.field("where")).to_contain_text(re.compile(r"^0:0[1-9]"))
    user.presses("Pause")
    user.types("Home")

    user.marks_as_unsung(1, 3)
    user.sees("1 correction")
    user.presses("Undo")
    assert has_notes_where_marked()
    user.presses("Redo")
    user.root.get_by_text("How the melody is found").click()
    expect(user.field("R")).to_be_hidden()
    expect(user.root.get_by_role("note")).to_contain_text("no sliders for K and R")
    user.field("method").select_option("enhanced")
    expect(user.field("R")).to_be_visible()
    user.field("R").press("ArrowRight")
    assert not has_notes_where_marked()
    voice, rest = (sfmodel.load_audio(user.saves(name)).samples for name in ("Voice", "Accompaniment"))
    assert not voice[:, 200_000:570_000].any() and voice[:, 800_000:].std() > 0.3 * made.voice.samples.std()
    assert np.corrcoef((voice + rest)[0, ::4], made.mix.samples[0])[0, 1] > 0.999

    (kept,) = (tmp_path / "root" / "corrections").iterdir()
    assert Corrections.load(kept).settings["R"] == 16
    again = Corrections.load(kept).apply(path)
    np.testing.assert_allclose(user.pitch_track().signed_f0, again.signed_f0, atol=0.01)


def test_no_work_is_lost_to_a_second_tab_a_reload_or_a_stopped_server(browser, song_file, tmp_path):
    folder, port = tmp_path / "songs", free_port()
    folder.mkdir()

    def saved_starts():
        (file,) = (folder / "corrections").iterdir()
        return [round(edit.start) for edit in Corrections.load(file).edits]

    with app(folder, port) as (address, server):
        first = visit(browser.new_page(), address, tmp_path)
        first.sees("the synthetic song")
        expect(first.tab.get_by_text("import")).to_have_count(0)
        first.root.locator("[type=file]").set_input_files(song_file)
        first.sees("song.wav: 0:06")
        first.marks_as_unsung(1, 1.5)
        first.sees("1 correction")

        second = visit(browser.new_page(), address, tmp_path)
        second.sees("1 correction")
        second.marks_as_unsung(2, 2.5)
        second.waits()
        first.marks_as_unsung(3, 3.5)
        first.sees("3 corrections")
        second.sees("3 corrections")
        second.presses("Undo")
        assert saved_starts() == [1, 3]
        second.tab.close()

        first.tab.reload(wait_until="commit")
        first.sees(re.compile(r"song\.wav: 0:06, .* 2 corrections"))

        os.killpg(server.pid, signal.SIGSTOP)
        first.marks_as_unsung(4, 4.5)  # the page cannot know yet that no one is listening
        os.killpg(server.pid, signal.SIGKILL)
        expect(first.field("offline")).to_contain_text("The server is not answering")
        expect(first.field("saved")).to_contain_text("1 change kept in this browser")
        expect(first.root.get_by_role("button", name="Draw")).to_be_disabled()
        assert saved_starts() == [1, 3]

    with app(folder, port) as (address, _):
        visit(first.tab, address, tmp_path).sees("3 corrections")
        assert saved_starts() == [1, 3, 4]
        first.root.get_by_label("Songs in the folder").select_option("uploads/")
        expect(first.root.get_by_role("option", name="song.wav")).to_have_count(1)


@pytest.fixture(scope="class")
def shared_page(browser, tmp_path_factory):
    """A user with the synthetic song open, and the store of its corrections."""
    folder, song = tmp_path_factory.mktemp("songs"), make_song(3, duration=8)
    store = CorrectionStore(folder / "corrections", "synthetic", identity_of(as_stream(song.mix)))
    with app(folder, free_port()) as (address, _):
        user = visit(browser.new_page(), address, tmp_path_factory.mktemp("downloads"))
        user.sees("the synthetic song")
        yield user, store


class TestTools:
    """These tests share one page. Each begins with the notes of `TUNE`, in C major."""

    @pytest.fixture
    def user(self, shared_page):
        user, store = shared_page
        tune = Edit("write", 0, 8, tuple(np.ravel(TUNE).tolist()))
        store.change(lambda _: Corrections((tune,), score={"key": "C major"}))
        user.root.evaluate("async ({ editor }) => { await editor.kernel.poll(); await editor.refresh(); }")
        user.sees("5 notes, 1 correction")
        user.corrects("notes")
        user.presses("Whole song")
        user.field("source").select_option("mix")
        for name in ("loop", "tone", "click"):
            user.field(name).uncheck()
        user.types("Escape", "Home")
        yield user
        expect(user.field("problem")).to_be_hidden()

    def test_notes_are_selected_and_moved_by_keyboard(self, user):
        before = user.pitch_track()
        user.types("ArrowRight", "ArrowUp", "ArrowUp", "ArrowUp")
        user.types("ArrowRight", "Shift+ArrowRight", "Shift+ArrowDown")
        user.types("ArrowRight", "Delete", "ArrowRight", *["Control+ArrowRight"] * 5)
        assert user.notes() == [(1.0, 1.5, 63), (1.5, 2.0, 50), (2.0, 3.0, 52), (4.6, 5.6, 67)]
        np.testing.assert_array_equal(user.pitch_track().signed_f0, before.signed_f0)
        user.types(*["Control+z"] * 7)
        assert user.notes() == [(1.0, 1.5, 63), *TUNE[1:]]

    def test_a_dragged_note_changes_alone_and_stops_at_its_neighbour(self, user):
        before = user.pitch_track()
        user.drags((1.75, 62), (1.75, 65))
        user.drags((2.98, 64), (5.0, 64))
        assert user.notes() == [TUNE[0], (1.5, 2.0, 65), (2.0, 4.0, 64), *TUNE[3:]]
        np.testing.assert_array_equal(user.pitch_track().signed_f0, before.signed_f0)

    def test_notes_are_added_split_and_joined(self, user):
        user.presses("Add note")
        user.drags((3.2, 65), (3.8, 65))
        user.presses("Split")
        user.drags((2.5, 64))
        user.types("Escape")
        user.selects(1, 2)
        user.presses("Join")
        user.drags((5.0, 67))
        user.types("n")
        *notes, last = user.notes()
        assert notes == [(1.0, 2.0, 60), (2.0, 2.5, 64), (2.5, 3.0, 64), (3.2, 3.8, 65), *TUNE[3:]]
        assert last[:2] == (5.5, 5.8)

    def test_snapping_moves_only_the_notes_that_are_out_of_key(self, user):
        user.types("Control+a")
        user.presses("Snap to key")
        expect(user.field("hint")).to_have_text("1 note moved into C major.")
        assert user.notes() in ([*TUNE[:3], (4.0, 4.5, number), TUNE[4]] for number in (65, 67))

    def test_the_singing_is_corrected_without_the_notes(self, user):
        user.corrects("singing")
        user.field("follow").uncheck()
        user.presses("Draw")
        user.drags((1, 63), (2, 63))
        user.types("Escape")
        user.selects(1, 2)
        user.presses("Octave up")
        user.selects(2, 3)
        user.presses("Not sung")
        user.selects(2.5, 3)
        user.presses("Sung")
        user.field("follow").check()
        track = user.pitch_track().at(np.array([1.5, 2.25, 2.75]))
        assert track.voiced.tolist() == [True, False, True]
        assert hz_to_midi(track.f0[0]) == pytest.approx(75, abs=3)
        assert user.notes() == TUNE

    def test_a_loop_repeats_its_passage_and_the_notes_sound_over_it(self, user):
        user.selects(2.2, 2.45)
        user.field("loop").check()
        song = user.hears(9)
        first, second, third = np.split(song, 3)
        assert len(first) == pytest.approx(0.25 * 44100, rel=0.1) and first.std() > 0.01
        assert np.array_equal(first, second) and np.array_equal(first, third)
        user.selects(2.2, 2.45)
        user.field("tone").check()
        both = user.hears(3)
        tone = both - first * (both @ first) / (first @ first)
        peak = np.abs(np.fft.rfft(tone, 44100)).argmax()
        assert hz_to_midi(peak) == pytest.approx(64, abs=0.6)

    def test_the_voice_is_heard_and_follows_a_correction_in_the_background(self, user):
        stems = "document.querySelector('.sfmodel-editor').editor.stems"
        user.field("source").select_option("voice")
        user.tab.wait_for_function(f"{stems}.exist && !{stems}.outdated")
        version = user.tab.evaluate(f"{stems}.version")
        user.selects(2, 3)
        assert user.hears(4).std() > 0.01
        user.marks_as_unsung(2, 3)
        user.sees("2 corrections")
        assert not user.hears(4).any()
        user.tab.wait_for_function(f"{stems}.version > {version} && !{stems}.outdated")
        for ending, kind in (("mp3", "MP3"), ("wav", "WAV")):
            user.field("format").select_option(ending)
            assert soundfile.info(user.saves("Accompaniment")).format.startswith(kind)

    def test_the_score_follows_its_settings_and_is_engraved_and_printed(self, user):
        pages = user.root.locator(".pages")
        pages.scroll_into_view_if_needed()
        user.field("key").select_option("G major")
        user.field("metre").select_option("3/4")
        for name, value in (("title", "<b>$1$ & co"), ("tempo", "60")):
            user.field(name).fill(value)
            user.field(name).press("Enter")
        user.drags((2.0, None))
        user.presses("At the playhead")
        assert float(user.field("downbeat").input_value()) == pytest.approx(2.0, abs=0.02)
        score = ElementTree.parse(user.saves("MusicXML"))
        written = [score.findtext(f".//{tag}") for tag in ("fifths", "beats")]
        assert written == ["1", "3"] and float(score.findtext(".//per-minute")) == pytest.approx(60, abs=3)
        assert [step.text for step in score.find(".//measure").iter("step")] == ["C", "D"]  # the pickup
        pages.scroll_into_view_if_needed()
        expect(pages).to_have_attribute("aria-busy", "false")
        svg = pages.get_by_role("img").evaluate("async (image) => (await fetch(image.src)).text()")
        assert "<b>$1$ & co" in "".join(ElementTree.fromstring(svg).itertext())
        assert svg.count('class="notehead"') >= len(TUNE)
        assert user.saves("Score to print").read_bytes().startswith(b"%PDF")

    def test_two_voices_are_shown_corrected_and_swapped(self, user):
        user.field("voices").select_option("2")
        user.presses("Voice 2")
        user.types("Control+a", "Delete")
        user.selects(1, 2)
        user.types("n")
        (added,) = user.notes("voice2")
        upper = user.notes("voice1")
        assert added[:2] == (1.0, 2.0) and len(upper) > 3
        user.types("Control+a")
        user.presses("Swap")
        assert (user.notes("voice1"), user.notes("voice2")) == ([added], upper)
        assert len(ElementTree.parse(user.saves("MusicXML")).findall("part")) == 2
        user.field("voices").select_option("1")
        user.sees("5 notes, 1 correction")

    def test_long_work_is_cancelled(self, user):
        choose_and_cancel = """(method) => {
          method.value = "sgsmm";
          method.dispatchEvent(new Event("change"));
          document.querySelector(".task:last-child button").click();
        }"""
        user.field("method").evaluate(choose_and_cancel)  # in one step, so that the work cannot end first
        user.types("ArrowRight", "ArrowUp")
        assert user.notes() == [(1.0, 1.5, 61), *TUNE[1:]]
        expect(user.field("method")).to_have_value("trained")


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


def test_a_change_is_refused_after_another_tab_has_opened_another_song(opened):
    ask = opened()
    assert (
        "Another tab has opened song.wav" in ask("edit", identity="0", kind="sung", start=1, stop=2)["error"]
    )


def test_no_message_names_a_temporary_path(opened, monkeypatch):
    def full_disk(source, target):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(source))

    ask = opened()
    ask("state")
    monkeypatch.setattr(os, "replace", full_disk)
    job = ask("file", name="melody.csv")["job"]
    while not (report := ask("poll", jobs=[job])["jobs"][job])["ended"]:
        time.sleep(0.01)
    assert "melody.csv" in report["error"]
    for message in (report["error"], ask("edit", kind="sung", start=1, stop=2)["error"]):
        assert tempfile.gettempdir() not in message and "sfmodel-" not in message
