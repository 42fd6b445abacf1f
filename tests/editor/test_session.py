"""A song being corrected: its stems, its files, and its corrections when several sessions have it open."""

import threading
import time

import mido
import numpy as np
import pytest
import soundfile

import sfmodel
from sfmodel.audio import as_stream
from sfmodel.cli import main
from sfmodel.editor import stems
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.edits import Edit
from sfmodel.editor.jobs import Cancelled, Worker
from sfmodel.editor.session import FILES, EditSession
from sfmodel.editor.store import CorrectionStore
from sfmodel.synthesis import make_song


@pytest.fixture(scope="module")
def long_song():
    return make_song(3, duration=20, rate=16000)


@pytest.fixture
def open_session(song, tmp_path):
    return lambda: EditSession(as_stream(song.mix), "my_song.wav", tmp_path / "corrections")


@pytest.fixture
def separated_seconds(monkeypatch):
    """The length of each excerpt that is separated."""
    seconds, separated_voices = [], stems.separated_voices

    def counted(excerpt, *others):
        seconds.append(excerpt.duration)
        return separated_voices(excerpt, *others)

    monkeypatch.setattr(stems, "separated_voices", counted)
    return seconds


def stem(session, name="voice.wav"):
    return soundfile.read(session.make(name), dtype="float32")[0]


def test_only_a_passage_whose_singing_changed_is_separated_again(long_song, separated_seconds, snr):
    session = EditSession(as_stream(long_song.mix), "song.wav", None)
    truth, rate = long_song.voice.samples[0], long_song.mix.rate
    session.edit(Edit("unsung", 9, 11))
    before = stem(session)
    assert not before[9 * rate : 11 * rate].any()

    notes = session.melody.notes()
    session.edit(Edit("write", 0, 0, (notes.onsets[2], notes.offsets[2], notes.midi[2] + 2)))
    np.testing.assert_array_equal(stem(session), before)
    assert separated_seconds == [20]

    session.step(back=True)
    session.step(back=True)
    mended = stem(session)
    assert separated_seconds == [20, 8]
    for untouched in (slice(None, 8 * rate), slice(12 * rate, None)):
        np.testing.assert_array_equal(mended[untouched], before[untouched])
    whole = sfmodel.separate(long_song.mix).voice.samples[0]
    passage = slice(8 * rate, 12 * rate)
    assert snr(mended[passage], truth[passage]) > snr(whole[passage], truth[passage]) - 1
    np.testing.assert_allclose(
        mended + stem(session, "accompaniment.wav"), long_song.mix.samples[0], atol=1e-6
    )


def test_a_cancelled_separation_leaves_the_stems_outdated(open_session):
    session = open_session()

    def cancel(share):
        if share > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        session.stems.update(session.guide, cancel)
    assert session.stems.outdated(session.guide) and not session.stems.exist(session.guide)
    assert stem(session).any() and not session.stems.outdated(session.guide)


def test_a_running_job_is_cancelled_and_the_next_one_runs():
    worker, began = Worker(records_warnings=False), threading.Event()

    def endless(progress):
        began.set()
        while True:
            progress(0.5)
            time.sleep(0.01)

    first, second = worker.submit(endless), worker.submit(lambda _: "done")
    assert began.wait(60)
    first.cancelled = True
    assert second.ended.wait(60) and second.result == "done" and isinstance(first.error, Cancelled)


def test_two_sessions_keep_each_others_corrections_and_undo_only_their_own(open_session):
    first, second = open_session(), open_session()
    edits = [Edit("unsung", start, start + 0.5) for start in (1, 2, 3)]
    first.edit(edits[0])
    second.edit(edits[1])
    first.set_score(key="E minor")
    first.edit(edits[2])
    second.step(back=True)
    stored = Corrections.load(first.file)
    assert stored.edits == (edits[0], edits[2]) and stored.score == {"key": "E minor"}
    first.synchronise()
    np.testing.assert_array_equal(first.melody.voiced, second.melody.voiced)


def test_no_change_is_lost_when_many_are_saved_at_once(tmp_path):
    def add_twenty(first):
        store = CorrectionStore(tmp_path, "song.wav", "0123456789")
        for start in range(first, first + 20):
            store.change(lambda stored, at=start: Corrections((*stored.edits, Edit("sung", at, at))))

    threads = [threading.Thread(target=add_twenty, args=(first,)) for first in (0, 20, 40)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    (file,) = tmp_path.iterdir()
    assert sorted(edit.start for edit in Corrections.load(file).edits) == list(range(60))


def test_a_correction_that_could_not_be_saved_is_saved_as_soon_as_it_can_be(open_session, tmp_path):
    session = open_session()
    (tmp_path / "corrections").write_text("a file where the folder should be")
    with pytest.raises(sfmodel.InputError, match="not being saved"):
        session.edit(Edit("unsung", 1, 2))
    assert session.has_unsaved and session.edits == [Edit("unsung", 1, 2)]
    (tmp_path / "corrections").unlink()
    session.synchronise()
    assert not session.has_unsaved and open_session().edits == session.edits


def test_every_file_is_made_with_the_settings_of_the_score(open_session, song):
    session = open_session()
    session.set_score(key="E♭ major", metre="3/4", tempo=90, downbeat=0.5)
    with pytest.raises(sfmodel.InputError, match="tempo"):
        session.set_score(tempo=5)
    paths = {name: session.make(name) for name in FILES}
    assert paths["score.pdf"].read_bytes().startswith(b"%PDF")
    text = paths["melody.musicxml"].read_text(encoding="utf-8")
    assert "<fifths>-3</fifths>" in text and "<beats>3</beats>" in text and ">my song<" in text
    assert [message.key for message in mido.MidiFile(paths["melody.mid"]) if hasattr(message, "key")] == [
        "Eb"
    ]
    for ending, kind in (("wav", "WAV"), ("mp3", "MP3"), ("flac", "FLAC")):
        info = soundfile.info(paths[f"voice.{ending}"])
        assert info.format.startswith(kind) and info.duration == pytest.approx(song.mix.duration, abs=0.1)


def test_the_command_line_makes_the_editors_score_of_a_duet_again(song_file, tmp_path):
    session = EditSession(as_stream(song_file), "song.wav", tmp_path)
    session.set_voices(2)
    session.edit(Edit("write", 0, 6, (1, 2, 48, 2, 3, 50), voice=2))
    session.set_score(title="A duet", key="D major", metre="3/4", tempo=90)
    flags = [str(song_file), "-o", str(tmp_path / "out"), "--corrections", str(session.file), "--voices"]
    assert main(["melody", *flags, "2", "--format", "musicxml"]) == 0
    assert (tmp_path / "out" / "song.musicxml").read_bytes() == session.make("melody.musicxml").read_bytes()
    assert main(["melody", *flags, "3"]) != 0
    parts = [stem(session, f"{name}.wav") for name in ("voice1", "voice2", "accompaniment")]
    np.testing.assert_allclose(sum(parts), sfmodel.load_audio(song_file).samples[0], atol=1e-5)
