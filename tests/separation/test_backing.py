"""All the singing, or the lead alone."""

import numpy as np
import pytest

from sfmodel import Audio, Melody, extract_melody, load_audio, separate
from sfmodel.cli import main
from sfmodel.synthesis import make_song


def share_kept(estimate, source):
    """The gain with which a source is in an estimate."""
    return np.sum(estimate * source) / np.sum(source**2)


@pytest.fixture(scope="module")
def chorus():
    """A lead in the centre with a backing voice to one side, 6 dB down; and the mix of both with a band."""
    song = make_song(3, duration=8, stereo=True, singer="mezzo", voice_db=3)
    other = make_song(8, duration=8, singer="soprano").voice.samples
    backing = other * np.array([[1.0], [0.4]])
    backing *= 0.5 * song.voice.samples.std() / backing.std()
    return song.voice.samples, backing, Audio(song.mix.samples + backing, song.mix.rate)


def test_backing_voices_go_with_the_lead_unless_that_is_turned_off(chorus, snr):
    lead, backing, mix = chorus
    everything, alone = (separate(mix, backing=flag).voice.samples for flag in (True, False))
    assert snr(everything, lead + backing) > snr(alone, lead + backing) + 0.5
    assert snr(alone, lead) > snr(everything, lead) + 0.2
    assert share_kept(everything, backing) > 1.5 * share_kept(alone, backing)
    assert share_kept(alone, lead) > 0.75


def test_the_flag_gives_the_lead_alone(chorus, tmp_path, snr):
    chorus[2].save(tmp_path / "song.wav")
    assert main(["separate", str(tmp_path / "song.wav"), "-o", str(tmp_path), "--no-backing"]) == 0
    expected = separate(tmp_path / "song.wav", backing=False).voice.samples
    assert snr(load_audio(tmp_path / "song.voice.wav").samples, expected) > 60


def test_without_the_gate_the_network_keeps_singing_that_the_melody_lacks(song, snr):
    missed = np.abs(song.melody.times - 1.75) < 0.75
    melody = Melody(song.melody.times, song.melody.f0, song.melody.voiced & ~missed)
    inside = np.s_[:, int(1.3 * 44100) : int(2.2 * 44100)]
    assert not separate(song.mix, melody).voice.samples[inside].any()
    assert snr(separate(song.mix, melody, gate=False).voice.samples[inside], song.voice.samples[inside]) > 0.5


def test_a_tracked_melody_gives_the_same_stems_as_none_until_it_is_changed(song):
    melody = extract_melody(song.mix)
    np.testing.assert_array_equal(separate(song.mix, melody).voice.samples, separate(song.mix).voice.samples)
    melody.voiced[melody.times > 3] = False
    assert not separate(song.mix, melody).voice.samples[:, int(3.5 * 44100) :].any()
