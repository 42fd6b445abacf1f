"""A synthetic accompaniment: chords, bass and drums."""

import numpy as np

from sfmodel.audio.pitch import midi_to_hz
from sfmodel.synthesis.score import Score
from sfmodel.synthesis.voice import band_noise, place

_BASS_PARTIALS = 1 / np.arange(1, 6) ** 1.6


def _tone(midi: int, seconds: float, rate: int, partials: np.ndarray, decay: float) -> np.ndarray:
    """A struck string: its partials are slightly stretched, and the higher ones die sooner."""
    t = np.arange(round(seconds * rate), dtype=np.float32) / rate
    sound = np.zeros(len(t), np.float32)
    for h, amplitude in enumerate(partials, 1):
        frequency = float(midi_to_hz(midi)) * h * (1 + 1e-4 * h**2) ** 0.5
        if frequency < 0.47 * rate:
            sound += amplitude * np.exp(-t * h**0.5 / decay) * np.sin(2 * np.pi * frequency * t + h**2)
    return sound * np.clip(t / 0.005, 0, 1) * np.clip((seconds - t) / 0.04, 0, 1)


def _drums(rate: int, rng: np.random.Generator) -> list[np.ndarray]:
    """A kick, a snare and a hi-hat."""
    t = np.arange(round(0.25 * rate)) / rate
    kick = np.sin(2 * np.pi * (48 * t + 2.5 * (1 - np.exp(-t / 0.03)))) * np.exp(-t / 0.06)
    wires = band_noise(len(t), rate, rng.uniform(1500, 3500), rng)
    snare = (0.4 * wires + 0.4 * np.sin(2 * np.pi * 190 * t)) * np.exp(-t / 0.045)
    return [kick, snare, 0.15 * band_noise(len(t), rate, 8000, rng) * np.exp(-t / 0.02)]


def play(score: Score, timbre_seed: int, rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """The chords, bass and drums, (3, length), at their levels in the mix.

    `timbre_seed` chooses the instruments' timbres and rhythm, so songs with the same number share them.
    """
    style = np.random.default_rng([timbre_seed, 1])
    partials = np.arange(1, 17) ** -style.uniform(0.6, 1.3) * np.exp(style.normal(0, 0.5, 16))
    decay, lowest = style.uniform(0.6, 2.0), int(style.integers(52, 61))
    chord_beats = ((0, 2), (0, 1.5, 3), (0, 1, 2, 3))[style.integers(3)]
    kick, snare, hat = _drums(rate, style)

    tracks = np.zeros((3, length))
    for bar, chord in enumerate(score.chords):

        def strike(track: int, beat: float, sound: np.ndarray, bar: int = bar) -> None:
            start = round(((4 * bar + beat) * score.beat + rng.uniform(0, 0.012)) * rate)
            place(tracks[track], rng.uniform(0.75, 1) * sound, start)

        for beat, following in zip(chord_beats, (*chord_beats[1:], 4), strict=True):
            for pitch in chord:
                midi = lowest + (pitch - lowest) % 12
                strike(0, beat, _tone(midi, (following - beat) * score.beat, rate, partials, decay))
        for beat, pitch in ((0, chord[0]), (2, chord[2 * rng.integers(2)])):
            midi = 33 + (pitch - 33) % 12
            strike(1, beat, _tone(midi, 1.9 * score.beat, rate, _BASS_PARTIALS, 0.9))
        for eighth, sound in enumerate(2 * [hat + kick, hat, hat + snare, hat]):
            strike(2, eighth / 2, sound)
    return tracks / np.maximum(tracks.std(axis=1, keepdims=True), 1e-9) * np.array([[1], [0.6], [0.45]])
