"""The loaders, on miniatures that have each set's layout."""

import numpy as np
import pytest

from sfmodel import Audio, InputError
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.singers import singer_songs

TONE = Audio(0.1 * np.sin(np.arange(8000)), 16000)


def put(path, text=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    TONE.save(path) if text is None else path.write_bytes(text.encode())


def names(clips):
    return [clip.name for clip in clips]


def test_adc2004_and_its_parts(tmp_path):
    for name in ("daisy1", "jazz1", "opera_fem2"):
        put(tmp_path / "adc2004_full_set" / f"{name}.wav")
        put(tmp_path / "adc2004_full_set" / f"{name}REF.txt", "0.000     0.000\r\n0.006     82.5\r\n")
    assert names(load_dataset("adc2004-vocal", root=tmp_path)) == ["daisy1", "opera_fem2"]
    assert names(load_dataset("adc2004-opera", root=tmp_path)) == ["opera_fem2"]
    assert [clip.load().melody.f0.tolist() for clip in load_dataset("adc2004", root=tmp_path)] == [
        [0, 82.5]
    ] * 3
    with pytest.raises(InputError, match="no stems"):
        load_dataset("adc2004", root=tmp_path, voice_db=5)


def test_mirex05_with_its_odd_last_name(tmp_path):
    for audio, name in (("train01", "train01"), ("train13MIDI", "train13")):
        put(tmp_path / "mirex05TrainFiles" / f"{audio}.wav")
        put(tmp_path / "mirex05TrainFiles" / f"{name}REF.txt", "0.00\t0\n0.01\t220\n")
    clips = load_dataset("mirex05", root=tmp_path)
    assert names(clips) == ["train01", "train13"]
    assert clips[1].load().melody.f0[1] == 220
    assert names(load_dataset("mirex05-vocal", root=tmp_path)) == ["train01"]


def test_vocadito(tmp_path):
    for number in (1, 10):
        put(tmp_path / f"vocadito/Audio/vocadito_{number}.wav")
        put(tmp_path / f"vocadito/Annotations/F0/vocadito_{number}_f0.csv", f"0,{200 + number}\n0.01,0\n")
        put(tmp_path / f"vocadito/Annotations/Notes/vocadito_{number}_notesA1.csv", "0,220,1\n")
    assert [clip.load().melody.f0[0] for clip in load_dataset("vocadito", root=tmp_path)] == [201, 210]


@pytest.mark.parametrize("voice_db", [-5, 0, 5])
def test_mir1k_shows_only_the_mono_sum(voice_db, tmp_path):
    accompaniment, voice = 0.1 * np.sin(np.arange(800)), 0.1 * np.sin(np.arange(800) / 3)
    for name in ("amy_1_01.wav", "amy_1_02.flac", "amy_5_02.wav", "tammy_1_02.wav"):
        Audio([accompaniment, voice], 16000).save(tmp_path / "MIR-1K" / "Wavfile" / name)
        put((tmp_path / "MIR-1K" / "PitchLabel" / name).with_suffix(".pv"), "0\n69\n57.0\n")
    assert len(load_dataset("mir-1k", root=tmp_path)) == 4
    (clip,) = load_dataset("mir-40", root=tmp_path, voice_db=voice_db)
    recording = clip.load()
    assert clip.name == "amy_1_02"
    np.testing.assert_allclose(
        recording.mix.samples, [accompaniment + 10 ** (voice_db / 20) * voice], atol=1e-6
    )
    np.testing.assert_allclose(
        [recording.melody.times, recording.melody.f0], [[0.02, 0.04, 0.06], [0, 440, 220]]
    )


def test_a_folder_of_stems(tmp_path):
    for stem in ("vocals", "drums", "bass", "mixture"):
        put(tmp_path / "song" / f"{stem}.wav")
    with pytest.warns(UserWarning, match="sounds the same"):
        (clip,) = load_dataset(tmp_path)
    np.testing.assert_allclose(clip.load().accompaniment.samples, 2 * TONE.samples)


def test_songs_of_one_name_keep_their_own_annotations(tmp_path):
    for folder, hz in (("a", 220), ("b", 330)):
        put(tmp_path / folder / "take.wav")
        put(tmp_path / folder / "take.csv", f"Zeit;Hz\r\n0,00;{hz},0\r\n")
    assert {clip.name: clip.load().melody.f0[0] for clip in load_dataset(tmp_path)} == {
        "a/take": 220,
        "b/take": 330,
    }


def test_a_folder_of_singers_is_dealt_into_folds(tmp_path):
    for name in ("A/1", "A/2", "A/album/3", "B/1", "B/2"):
        put(tmp_path / f"{name}.wav")
    assert [f"{song.singer}{song.fold}" for song in singer_songs(tmp_path)] == ["A1", "A2", "A3", "B1", "B2"]


def test_a_missing_set_gives_the_command_that_gets_it(tmp_path):
    with pytest.raises(InputError, match="sfmodel fetch mir-1k"):
        load_dataset("mir-40", root=tmp_path)
