"""The voice of a remix: a recorded or synthetic one, changed into another singer's, and then produced."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.synthesis.score import compose
from sfmodel.synthesis.voice import CONTROL_RATE, SINGERS, sing
from sfmodel.training.augment.effects import Effects, at_level, fitted, panned, read_at, saturated, wander
from sfmodel.training.augment.stems import SourceStems

SECONDS = 6
TIMES = np.arange(0, SECONDS, 0.005)


def passage(effects: Effects, sound: np.ndarray, first: int, semitones: float) -> np.ndarray:
    """A remix's length of a sound, sped up, from a sample that may lie before its start."""
    length = SECONDS * effects.rate
    part = sound[:, max(first, 0) : max(first + int(length * 2 ** (semitones / 12)) + 1, 1)]
    return fitted(effects.sped(np.pad(part, ((0, 0), (max(-first, 0), 0))), semitones), length)


def recorded_voice(
    effects: Effects, stem: SourceStems, register: float | None
) -> tuple[np.ndarray, Melody, np.ndarray | None]:
    """A sung passage, its melody, and the band that it was sung with if they still fit together."""
    assert stem.voice is not None and stem.melody is not None
    rng, rate, sung = effects.rng, effects.rate, np.flatnonzero(stem.melody.voiced)
    shift = float(rng.choice([rng.normal(0, 2), rng.uniform(-5, 10)], p=[0.75, 0.25]))
    if register is not None:
        shift = float(np.clip(register - np.median(hz_to_midi(stem.melody.f0[sung])), -19, 22))
    speed = 2 ** (shift / 12)
    start = stem.melody.times[rng.choice(sung)] - speed * rng.uniform(0, SECONDS)
    first = int(np.clip(start * rate, -rate, max(0, stem.voice.shape[1] - SECONDS * rate * speed)))
    at = first / rate + TIMES * speed
    early = min(at[0], 0)
    found = Melody(stem.melody.times - early, stem.melody.f0, stem.melody.voiced).at(at - early)
    voice, melody = passage(effects, stem.voice, first, shift), Melody(TIMES, found.f0 * speed, found.voiced)
    if rng.random() < 0.6 or abs(shift) > 5:
        voice = effects.with_formants_moved(voice, rng.normal(0, 1.5) - shift * rng.uniform(0.4, 0.9))
    if (style := rng.random()) < 0.24 and melody.voiced.any():
        return *_retuned(effects, voice, melody, spoken=style < 0.14), None
    inside = 0 <= first <= stem.accompaniment.shape[1] + rate - SECONDS * rate * speed
    together = rng.random() < 0.6 and inside and abs(shift) < 6
    return voice, melody, passage(effects, stem.accompaniment, first, shift) if together else None


def synthetic_voice(effects: Effects, register: float | None) -> tuple[np.ndarray, Melody]:
    """Our synthesiser's, with a random singer who may be pitch-corrected."""
    rng = effects.rng
    singer = SINGERS[str(rng.choice(list(SINGERS)))]
    singer = replace(
        singer,
        centre=singer.centre + rng.uniform(-5, 8) if register is None else register,
        tract=singer.tract * rng.uniform(0.92, 1.12),
        open_quotient=rng.uniform(0.3, 0.8),
        tilt=singer.tilt * 2 ** rng.uniform(-2, 1),
        vibrato=(rng.uniform(4.5, 7), singer.vibrato[1] * rng.uniform(0.3, 2.5)),
    )
    score = compose(SECONDS, singer.centre, rng)
    sound, f0 = sing(
        score, singer, effects.rate, SECONDS * effects.rate, rng, float(rng.choice([0, 0.3, 1, 1]))
    )
    return sound[None].astype(np.float32), Melody(np.arange(len(f0)) / CONTROL_RATE, f0, f0 > 0).at(TIMES)


def _retuned(
    effects: Effects, voice: np.ndarray, melody: Melody, *, spoken: bool
) -> tuple[np.ndarray, Melody]:
    """Pitch-corrected, or sliding about as in speech and rap: both by playing at a changing speed."""
    rng, pitch = effects.rng, np.interp(TIMES, TIMES[melody.voiced], hz_to_midi(melody.f0[melody.voiced]))
    if spoken:
        target = np.median(pitch) + rng.uniform(1, 2.5) * wander(len(pitch), rng.uniform(20, 45), rng)
    else:
        target = np.rint(median_filter(pitch, 41))
    return _played_at(effects, voice, melody, 2 ** (uniform_filter1d((target - pitch).clip(-5, 5), 3) / 12))


def _played_at(
    effects: Effects, voice: np.ndarray, melody: Melody, speed: np.ndarray
) -> tuple[np.ndarray, Melody]:
    """With a `speed` for each of `TIMES`."""
    played = np.concatenate([[0], np.cumsum(0.005 / speed)[:-1]])  # when each frame is now heard
    positions = (
        np.interp(np.arange(voice.shape[1]) / effects.rate, played, TIMES, right=2 * SECONDS) * effects.rate
    )
    return read_at(voice, positions), Melody(played, melody.f0 * speed, melody.voiced).at(TIMES)


def held(effects: Effects, voice: np.ndarray, melody: Melody) -> tuple[np.ndarray, Melody]:
    """The most sung part of a passage, drawn out into long notes, which mostly get an opera singer's vibrato."""
    rng, ratio = effects.rng, effects.rng.uniform(1.5, 4)
    count = int(len(TIMES) / ratio)
    start = TIMES[np.convolve(melody.voiced, np.ones(count), "valid").argmax()]
    part = voice[:, int(start * effects.rate) : int((start + SECONDS / ratio + 0.05) * effects.rate)]
    voice, slow = fitted(effects.stretched(part, ratio), voice.shape[1]), melody.at(start + TIMES / ratio)
    depth = rng.uniform(0.3, 1.3) * (rng.random() < 0.7) * (1 + 0.3 * wander(len(TIMES), 150, rng)).clip(0)
    cycles = np.cumsum(rng.uniform(4.8, 7) * (1 + 0.06 * wander(len(TIMES), 60, rng))) * 0.005
    speed = 2 ** (depth * np.sin(2 * np.pi * cycles) / 12)
    return _played_at(effects, voice, Melody(TIMES, slow.f0, slow.voiced), speed)


def produced(effects: Effects, voice: np.ndarray) -> np.ndarray:
    """In stereo. What is added is no part of the melody: neither a harmony nor a room's tail counts as sung."""
    rng = effects.rng
    if rng.random() < 0.15:
        voice = effects.roughened(voice)
    voice = effects.equalised(voice, rng.normal(1, 1.5), low_cut=40 * 2 ** rng.uniform(0, 2.7))
    if rng.random() < 0.6:
        voice = effects.compressed(voice)
    if rng.random() < 0.15:
        voice = saturated(voice, rng.uniform(0.3, 1.5))
    dry = voice
    voice = panned(
        voice, float(rng.choice([0, rng.normal(0, 0.15), rng.uniform(-1, 1)], p=[0.72, 0.2, 0.08]))
    )
    if rng.random() < 0.25:
        for side in (-1, 1)[: rng.integers(1, 3)]:
            voice = voice + at_level(
                panned(effects.second_take(dry), side * rng.random()), dry, rng.uniform(-10, 0)
            )
    if rng.random() < 0.2:
        for interval in rng.choice([-12, -5, -4, -3, 3, 4, 5, 7, 12], rng.integers(1, 3)):
            harmony = effects.second_take(effects.transposed(dry, interval))
            voice = voice + at_level(panned(harmony, rng.uniform(-0.9, 0.9)), dry, rng.uniform(-15, -5))
    if rng.random() < 0.6:
        voice = voice + at_level(effects.reverberation(voice), voice, rng.uniform(-20, -3))
    return voice
