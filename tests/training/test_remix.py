"""Whatever is done to a voice, its label follows."""

import numpy as np
import pytest

from sfmodel import Audio, Melody, extract_melody
from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.training.augment.effects import Effects
from sfmodel.training.augment.harmonies import harmony_line
from sfmodel.training.augment.psola import psola
from sfmodel.training.augment.remix import Augmenter, best_transposition
from sfmodel.training.augment.stems import SourceStems, compact, load_stems
from sfmodel.training.augment.voices import TIMES, lengthen_notes
from sfmodel.training.trainer import split_by_artist


@pytest.mark.parametrize("rate", [11025, 33075])
def test_the_label_of_a_remix_is_its_voices_pitch(rate, song):
    augmenter = Augmenter([load_stems(Clip("song", lambda: song), rate)], rate=rate)
    remixes = [augmenter.remix(np.random.default_rng(seed)) for seed in range(12)]
    found = [
        melody_scores(extract_melody(Audio(r.voice, rate), "enhanced", harmonic_gain=1.0), r.melody)["RPA"]
        for r in remixes
        if r.melody.voiced.any()
    ]
    assert len(found) >= 8 and min(found) > 70 and np.median(found) > 90
    assert {len(r.voice) for r in remixes} == {1, 2}
    np.testing.assert_array_equal(
        augmenter.remix(np.random.default_rng(0)).accompaniment, remixes[0].accompaniment
    )


def test_a_harmony_keeps_the_tempo():
    tone = np.sin(2 * np.pi * 220 * np.arange(22050) / 11025) * (np.arange(22050) < 11025)
    (fifth,) = Effects(11025, np.random.default_rng(0)).pitch_shift(tone[None].astype(np.float32), 7)
    assert np.abs(np.fft.rfft(fifth)).argmax() / 2 == pytest.approx(329.6, abs=1)
    assert fifth[10000:10500].std() > 30 * fifth[11600:].std()


def test_an_artist_is_in_one_fold():
    assert split_by_artist(list("aaaabcd"), 2) == [["a", "d"], ["b", "c"]]


@pytest.mark.parametrize("new_f0", [150, 300])
def test_psola_changes_the_pitch_and_keeps_the_formant(new_f0):
    time, harmonics = np.arange(6 * 11025) / 11025, np.arange(1, 25)[:, None]
    amplitudes = np.exp(-(((200 * harmonics - 1500) / 400) ** 2))
    vowel = (amplitudes * np.cos(2 * np.pi * 200 * harmonics * time)).sum(axis=0)
    moved = psola(vowel, 11025, np.full(len(TIMES), 200.0), np.full(len(TIMES), float(new_f0)))
    power = np.abs(np.fft.rfft(moved[11025:22050])) ** 2  # a bin for each Hz
    assert power[::new_f0].sum() > 0.95 * power.sum()
    assert np.average(np.arange(len(power)), weights=power) == pytest.approx(1500, abs=60)


def test_a_harmony_in_thirds_stays_in_the_scale():
    scale = np.array([60, 62, 64, 65, 67, 69, 71, 72])
    melody = Melody(TIMES, midi_to_hz(np.repeat(scale, 150)), np.ones(len(TIMES)))
    line = hz_to_midi(harmony_line(melody, 2, np.random.default_rng(0)))
    assert np.rint(np.median(line.reshape(8, 150), axis=1)).tolist() == [64, 65, 67, 69, 71, 72, 74, 76]


def test_an_accompaniment_is_moved_to_the_key_of_the_melody():
    chord = np.sin(2 * np.pi * midi_to_hz(np.array([[57], [61], [64]])) * np.arange(22050) / 11025).sum(
        axis=0
    )
    melody = Melody(TIMES, midi_to_hz(np.repeat([72, 76, 79], 400)), np.ones(len(TIMES)))
    assert best_transposition(chord, 11025, melody, -4, 5) == 3  # from A major to C major


def test_the_backing_of_a_remix_is_known_only_for_a_solo_voice(song):
    solo = load_stems(Clip("solo", lambda: Recording(song.voice, song.melody, song.voice)))
    assert solo.is_one_singer and not load_stems(Clip("song", lambda: song)).is_one_singer
    remixes = [Augmenter([], voices=[solo]).remix(np.random.default_rng(seed)) for seed in range(12)]
    shares = [r.backing.std() / r.voice.std() for r in remixes if r.voice.any()]
    assert min(shares) == 0 and 0.1 < max(shares) < 0.75


def vowel(f0):
    """Six seconds with one formant at 1500 Hz, for a pitch at each of `TIMES`."""
    hz = np.interp(np.arange(6 * 11025) / 11025, TIMES, f0) * np.arange(1, 16)[:, None]
    amplitudes = np.exp(-(((hz - 1500) / 600) ** 2))
    return (amplitudes * np.cos(2 * np.pi * np.cumsum(hz, axis=1) / 11025)).sum(axis=0, dtype=np.float32)[
        None
    ]


@pytest.mark.parametrize("seed", range(3))
def test_lengthened_notes_keep_their_labels(seed):
    f0 = midi_to_hz(np.repeat(np.tile([55.0, 59, 62], 4), 100))  # a note every half second
    effects = Effects(11025, np.random.default_rng(seed))
    voice, labels = lengthen_notes(effects, vowel(f0), Melody(TIMES, f0, f0 > 0))
    assert np.sum(np.abs(np.diff(hz_to_midi(labels.f0)[::20])) > 2.5) <= 8
    found = extract_melody(Audio(voice, 11025), "enhanced", harmonic_gain=1.0)
    assert melody_scores(found, labels)["RPA"] > 90


def test_a_whisper_keeps_the_formant_and_loses_the_pitch():
    (whisper,) = Effects(11025, np.random.default_rng(0)).whisper(vowel(np.full(len(TIMES), 200.0)))
    hz, power = np.fft.rfftfreq(len(whisper), 1 / 11025), np.abs(np.fft.rfft(whisper)) ** 2
    assert np.average(hz, weights=power) == pytest.approx(1500, abs=60)
    is_near_a_harmonic = np.abs((hz + 100) % 200 - 100) < 20  # a fifth of all frequencies
    assert power[is_near_a_harmonic].sum() < 0.3 * power.sum()


@pytest.mark.parametrize("gain", [1e-9, 1, 1e6])
def test_compact_stems_keep_their_balance_at_any_level(gain):
    voice, accompaniment = gain * np.random.default_rng(0).standard_normal((2, 1, 1000), np.float32)
    small = compact(SourceStems("singer", 4 * accompaniment, voice))
    assert small.voice.dtype == small.accompaniment.dtype == np.float16
    peak = np.abs(4 * accompaniment).max()
    np.testing.assert_allclose(small.voice, voice / peak, atol=2e-4)
    np.testing.assert_allclose(small.accompaniment, 4 * accompaniment / peak, atol=5e-4)
