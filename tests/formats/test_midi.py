"""Notes out, as other libraries read them."""

import music21
import numpy as np
import pretty_midi
import pytest

from sfmodel import InputError, Melody, load_melody
from sfmodel.cli import main
from sfmodel.synthesis import make_song
from sfmodel.transcription.beats import track_beats

BEATS = 1.3 + np.cumsum([0, *np.linspace(0.7, 0.5, 15)])  # a band that speeds up
NUMBERS = [62, 64, 66, 67, 69, 66, 61, 62]


@pytest.fixture
def tune():
    times = np.arange(0, BEATS[-1], 0.01)
    index = np.searchsorted(BEATS[:9], times, "right") - 1
    pitch = np.array(NUMBERS)[index.clip(0, 7)] + 0.3 * np.sin(2 * np.pi * 5.5 * times)
    return Melody(times, 440 * 2 ** ((pitch - 69) / 12), (index >= 0) & (index < 8))


def test_bars_line_up_while_times_stay_true(tune, tmp_path):
    tune.save(tmp_path / "a.mid", beats=BEATS, bends=True)
    song = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid"))
    (voice,) = song.instruments
    np.testing.assert_allclose([note.start for note in voice.notes], tune.notes().onsets, atol=0.002)
    np.testing.assert_allclose(song.get_downbeats()[1:3], BEATS[[0, 4]], atol=0.002)
    np.testing.assert_allclose(song.get_beats()[2:10], BEATS[:8], atol=0.002)
    assert [(c.number, c.value) for c in voice.control_changes[:3]] == [(101, 0), (100, 0), (6, 2)]
    times, bends = np.array(
        [(b.time, pretty_midi.pitch_bend_to_semitones(b.pitch)) for b in voice.pitch_bends]
    ).T
    np.testing.assert_allclose(bends, 0.3 * np.sin(2 * np.pi * 5.5 * times), atol=0.07)


def test_musicxml_has_the_notes_on_their_beats_in_their_key(tune, tmp_path):
    path = tmp_path / "a.musicxml"
    tune.save(path, beats=BEATS)
    score = music21.converter.parse(path, forceSource=True, storePickle=False)
    notes = list(score.recurse().notes)
    assert [(note.pitch.midi, note.beat, note.quarterLength) for note in notes] == [
        (n, i % 4 + 1, 1) for i, n in enumerate(NUMBERS)
    ]
    assert notes[2].name == "F#"
    np.testing.assert_allclose(load_melody(path).notes().onsets, BEATS[:8], atol=0.05)


@pytest.mark.parametrize("beats", [0, [1], [2, 1], [0, np.nan], "fast", True])
def test_bad_beats_are_refused(beats, tune, tmp_path):
    with pytest.raises(InputError, match="beats"):
        tune.save(tmp_path / "a.mid", beats=beats)


def test_the_command_line_writes_a_score_with_the_songs_title_and_the_given_settings(tmp_path, capsys):
    make_song(3, duration=5).mix.save(tmp_path / "My_song.wav")
    command = ["melody", str(tmp_path / "My_song.wav"), "-o", str(tmp_path)]
    assert main([*command, "--format", "mxl", "--key", "Bb", "--metre", "3/4", "--tempo", "90"]) == 0
    score = music21.converter.parse(tmp_path / "My_song.mxl", forceSource=True, storePickle=False).flatten()
    assert (score.metadata.bestTitle, score.timeSignature.ratioString) == ("My song", "3/4")
    assert score.keySignature.sharps == -2
    assert main([*command, "--format", "pdf", "--title", "Ours", "--downbeat", "1"]) == 0
    assert (tmp_path / "My_song.pdf").read_bytes().startswith(b"%PDF")
    for flags, said in (
        (["--key", "C"], "no place for --key"),
        (["--format", "svg", "--key", "X"], "G major"),
    ):
        assert main([*command, *flags]) != 0
        assert said in capsys.readouterr().err


def test_the_command_line_finds_the_songs_beats(tmp_path):
    song = make_song(3, duration=16)
    beat = song.notes[0, 0]  # the tune begins on the second beat
    song.mix.save(tmp_path / "a.wav")
    assert np.abs((track_beats(song.mix) / beat + 0.5) % 1 - 0.5)[1:-1].max() < 0.1
    assert (
        main(
            [
                "melody",
                str(tmp_path / "a.wav"),
                "-o",
                str(tmp_path),
                "--format",
                "mid",
                "--tempo",
                "auto",
                "--bends",
            ]
        )
        == 0
    )
    written = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid"))
    assert np.median(np.diff(written.get_beats())) == pytest.approx(beat, rel=0.03)
    assert (
        written.instruments[0].pitch_bends
        and len({note.velocity for note in written.instruments[0].notes}) > 3
    )
