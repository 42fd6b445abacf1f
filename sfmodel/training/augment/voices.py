"""The voice of a remix: a recorded or synthetic one, changed in pitch, formants and timing, and given effects."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.synthesis.score import compose
from sfmodel.synthesis.voice import CONTROL_RATE, SINGERS, sing
from sfmodel.training.augment.effects import (
    Effects,
    at_level,
    fix_length,
    pan,
    read_at,
    saturate,
    smooth_noise,
)
from sfmodel.training.augment.psola import UNPITCHED, psola
from sfmodel.training.augment.stems import SourceStems
from sfmodel.training.labels import labels_at

SECONDS = 6
"""The duration of a remix."""
_STEP = 0.005
TIMES = np.arange(0, SECONDS, _STEP)
"""The times in seconds at which a remix's melody is labelled."""


def passage(effects: Effects, sound: np.ndarray, first: int, semitones: float) -> np.ndarray:
    """`SECONDS` of a sound, sped up by `semitones`, from the sample `first`. A negative `first` adds silence."""
    length = SECONDS * effects.rate
    stop = first + int(length * 2 ** (semitones / 12)) + 1
    part = sound[:, max(first, 0) : max(stop, 1)].astype(np.float32)
    part = np.pad(part, ((0, 0), (max(-first, 0), 0)))
    return fix_length(effects.change_speed(part, semitones), length)


def recorded_voice(
    effects: Effects, stem: SourceStems, register: float | None
) -> tuple[np.ndarray, Melody, np.ndarray | None]:
    """Take a random sung passage of a recording, and change its pitch and formants.

    Parameters
    ----------
    effects : Effects
        Gives the sample rate and the random numbers.
    stem : SourceStems
        A recording that has a voice.
    register : float or None
        The MIDI note number to which the median pitch is moved. With `None`, the shift is random.

    Returns
    -------
    voice : array, (channels, samples)
    melody : Melody
        At `TIMES`.
    accompaniment : array, (channels, samples), or None
        The same passage of the recording's accompaniment. It is `None` if the voice should get another.
    """
    assert stem.voice is not None and stem.melody is not None
    rng, rate = effects.rng, effects.rate
    sung_frames = np.flatnonzero(stem.melody.voiced)
    small_shift = rng.normal(0, 2)
    large_shift = rng.uniform(-5, 10)
    shift = float(rng.choice([small_shift, large_shift], p=[0.75, 0.25]))
    if register is not None:
        median_pitch = np.median(hz_to_midi(stem.melody.f0[sung_frames]))
        shift = float(np.clip(register - median_pitch, -19, 22))
    speed = 2 ** (shift / 12)
    source_length = SECONDS * rate * speed

    # The passage contains a random sung frame, and may begin up to a second before the recording does.
    start = stem.melody.times[rng.choice(sung_frames)] - speed * rng.uniform(0, SECONDS)
    first = int(np.clip(start * rate, -rate, max(0, stem.voice.shape[1] - source_length)))
    source_times = first / rate + TIMES * speed
    origin = min(source_times[0], 0)  # a Melody cannot have negative times
    moved = Melody(stem.melody.times - origin, stem.melody.f0, stem.melody.voiced)
    labels = labels_at(moved, source_times - origin)
    melody = Melody(TIMES, labels.f0 * speed, labels.voiced)
    voice = passage(effects, stem.voice, first, shift)

    if rng.random() < 0.4 or abs(shift) > 4:  # undo part of the formants' shift
        voice = effects.shift_formants(voice, rng.normal(0, 1.5) - shift * rng.uniform(0.4, 0.9))
    style = rng.random()
    if style < 0.2 and melody.voiced.any():
        voice, melody = _retune(effects, voice, melody, spoken=style < 0.12)
        return voice, melody, None
    inside = 0 <= first <= stem.accompaniment.shape[1] + rate - source_length
    if rng.random() < 0.65 and inside and abs(shift) < 6 and stem.accompaniment.size:
        return voice, melody, passage(effects, stem.accompaniment, first, shift)
    return voice, melody, None


def synthetic_voice(effects: Effects, register: float | None) -> tuple[np.ndarray, Melody]:
    """Synthesise a random singer (1, samples), centred on the MIDI note `register`, and give the melody too."""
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
    expression = float(rng.choice([0, 0.3, 1, 1]))  # 0 sounds pitch-corrected
    sound, f0 = sing(score, singer, effects.rate, SECONDS * effects.rate, rng, expression)
    melody = Melody(np.arange(len(f0)) / CONTROL_RATE, f0, f0 > 0)
    return sound[None].astype(np.float32), melody.at(TIMES)


def _retune(
    effects: Effects, voice: np.ndarray, melody: Melody, *, spoken: bool
) -> tuple[np.ndarray, Melody]:
    """Correct the pitch to semitones or, if `spoken`, make it glide as in speech and rap."""
    rng = effects.rng
    pitch = np.interp(TIMES, TIMES[melody.voiced], hz_to_midi(melody.f0[melody.voiced]))
    if spoken:
        depth = rng.uniform(1, 2.5)
        target = np.median(pitch) + depth * smooth_noise(len(pitch), rng.uniform(20, 45), rng)
    else:
        target = np.rint(median_filter(pitch, 41))
    semitones = uniform_filter1d((target - pitch).clip(-5, 5), 3)
    return _vary_speed(effects, voice, melody, 2 ** (semitones / 12))


def _vary_speed(
    effects: Effects, voice: np.ndarray, melody: Melody, speed: np.ndarray
) -> tuple[np.ndarray, Melody]:
    """Play a voice with a different `speed` at each of `TIMES`, and move its melody to match."""
    new_times = np.concatenate([[0], np.cumsum(_STEP / speed)[:-1]])
    sample_times = np.arange(voice.shape[1]) / effects.rate
    positions = np.interp(sample_times, new_times, TIMES, right=2 * SECONDS) * effects.rate
    return read_at(voice, positions), labels_at(Melody(new_times, melody.f0 * speed, melody.voiced), TIMES)


def lengthen_notes(effects: Effects, voice: np.ndarray, melody: Melody) -> tuple[np.ndarray, Melody]:
    """Stretch the most voiced part of a passage to its whole length, and usually add an operatic vibrato.

    A phase vocoder would smear the partials, and so teach the network that strings and synthesiser pads are voices.
    """
    rng = effects.rng
    ratio = rng.uniform(1.5, 4)
    voiced_frames = np.convolve(melody.voiced, np.ones(int(len(TIMES) / ratio)), "valid")
    start = TIMES[voiced_frames.argmax()]
    source_times = start + TIMES / ratio
    labels = melody.at(source_times)
    f0, new_f0 = (np.where(line.voiced, line.f0, UNPITCHED) for line in (melody, labels))
    # Grains that repeat at a fixed rate would give a consonant a pitch.
    source_times = source_times + ~labels.voiced * rng.uniform(-0.01, 0.01, len(TIMES))
    new_f0 = np.where(labels.voiced, new_f0, UNPITCHED * rng.uniform(0.7, 1.4, len(TIMES)))
    voice = psola(voice.mean(axis=0), effects.rate, f0, new_f0, source_times)[None]

    mean_depth = rng.uniform(0.3, 1.3)  # semitones
    if rng.random() >= 0.75:
        mean_depth = 0.0
    depth = mean_depth * (1 + 0.3 * smooth_noise(len(TIMES), 150, rng)).clip(0)
    vibrato_hz = rng.uniform(4.8, 7) * (1 + 0.06 * smooth_noise(len(TIMES), 60, rng))
    cycles = np.cumsum(vibrato_hz) * _STEP
    jitter = rng.uniform(0.02, 0.08) * smooth_noise(len(TIMES), 10, rng)
    speed = 2 ** ((depth * np.sin(2 * np.pi * cycles) + jitter) / 12)
    return _vary_speed(effects, voice, Melody(TIMES, labels.f0, labels.voiced), speed)


def scream(effects: Effects, voice: np.ndarray, melody: Melody) -> tuple[np.ndarray, bool]:
    """Turn singing into a scream or a growl, in mono. Also say whether its pitch can still be heard."""
    rng = effects.rng
    voice = effects.compress(effects.shift_formants(voice.mean(axis=0, keepdims=True), rng.uniform(-1, 3)))
    f0 = np.where(melody.voiced, melody.f0, UNPITCHED)
    cycles = np.interp(np.arange(voice.shape[1]) / effects.rate, TIMES, np.cumsum(f0) * _STEP)
    subharmonic = np.sin(2 * np.pi * cycles / rng.choice([2, 2, 3])).astype(np.float32)
    rough = effects.add_roughness(voice * (1 + np.float32(rng.uniform(0, 0.8)) * subharmonic))
    noise_decibels = rng.uniform(-12, 15)
    voice = rough + at_level(effects.whisper(voice), rough, noise_decibels)
    voice = effects.equalise(voice, rng.uniform(0, 3), low_cut=rng.uniform(200, 900))
    return saturate(voice, rng.uniform(0.3, 1.2)), noise_decibels < -2


def apply_vocal_effects(effects: Effects, voice: np.ndarray) -> np.ndarray:
    """Apply a random chain of the effects that a produced voice has. The result is stereo.

    The melody's labels stay as they are, so reverberation does not count as sung.
    """
    rng = effects.rng
    if rng.random() < 0.12:
        voice = effects.add_roughness(voice)
    voice = effects.equalise(voice, rng.normal(1, 1.5), low_cut=40 * 2 ** rng.uniform(0, 2.5))
    if rng.random() < 0.6:
        voice = effects.compress(voice)
    if rng.random() < 0.15:
        voice = saturate(voice, rng.uniform(0.3, 1.5))
    dry = voice

    near_centre = rng.normal(0, 0.15)
    anywhere = rng.uniform(-1, 1)
    voice = pan(voice, float(rng.choice([0, near_centre, anywhere], p=[0.72, 0.2, 0.08])))
    if rng.random() < 0.22:  # double tracking, on one side or on both
        takes = rng.integers(1, 3)
        for side in (-1, 1)[:takes]:
            double = pan(effects.second_take(dry), side * rng.random())
            voice = voice + at_level(double, dry, rng.uniform(-10, 0))
    if rng.random() < 0.55:
        voice = voice + at_level(effects.reverberation(voice), voice, rng.uniform(-20, -3))
    return voice
