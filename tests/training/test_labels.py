import numpy as np

from sfmodel import Audio
from sfmodel.synthesis import make_song
from sfmodel.training.labels import agreed_labels, uncertain


def test_the_labels_of_a_clean_voice_are_its_pitch(song):
    labels = agreed_labels(song.voice)
    truth = song.melody.at(labels.times)
    both = labels.voiced & truth.voiced
    assert both.sum() > 0.85 * truth.voiced.sum() and both.sum() > 0.9 * labels.voiced.sum()
    assert np.mean(np.abs(12 * np.log2(labels.f0[both] / truth.f0[both])) < 0.5) > 0.97


def test_two_singers_at_once_are_often_uncertain_and_silence_is_not_sung():
    voices = [make_song(seed, duration=4, singer=name).voice for seed, name in enumerate(("tenor", "mezzo"))]
    both = sum(voice.samples / voice.samples.std() for voice in voices)
    labels = agreed_labels(Audio(np.pad(both, ((0, 0), (0, 22050))), 22050))
    assert uncertain(labels).mean() > 0.25 and uncertain(agreed_labels(voices[1])).mean() < 0.05
    assert not labels.f0[labels.times > 4.2].any()
