"""Synthetic instrumental solos whose pitch moves as a voice's does.

They are negative examples. Their resonances are fixed, so the network has to recognise a voice by its moving
formants, and not by vibrato or slides.
"""

import numpy as np
import scipy.fft
import soxr
from scipy.ndimage import uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.melody.contour import Melody
from sfmodel.training.augment.effects import Effects, Random, fix_length, read_at, saturate, smooth_noise
from sfmodel.training.augment.voices import SECONDS, TIMES

_RATE = 22050  # high enough for the harmonics that distortion adds
Line = tuple[np.ndarray, np.ndarray, np.ndarray]
"""At each of `TIMES`: the MIDI pitch, the seconds since the last onset, and whether a note sounds."""


def solo(effects: Effects, sung: Melody | None) -> np.ndarray:
    """Synthesise a solo on a guitar, or on a sustained instrument such as a horn or a violin.

    Parameters
    ----------
    effects : Effects
        Gives the sample rate and the random numbers.
    sung : Melody or None
        A singer's melody at `TIMES`, which the instrument sometimes plays in place of phrases of its own.

    Returns
    -------
    array, (1, samples)
    """
    rng = effects.rng
    guitar = rng.random() < 0.55
    if sung is not None and sung.voiced.any() and rng.random() < 0.35:
        pitch, since_onset, sounding = _line_from_melody(sung, rng)
    else:
        pitch, since_onset, sounding = random_line(rng)

    fade_frames = 3 if guitar else int(rng.integers(3, 14))
    level = uniform_filter1d(sounding.astype(float), fade_frames).clip(0)
    if guitar:  # a plucked string decays, and its upper harmonics decay first
        level = level * np.exp(-since_onset / rng.uniform(0.3, 2))
        rolloff = rng.uniform(0, 0.15) + rng.uniform(0.05, 0.5) * np.sqrt(since_onset)
    else:  # a blown or bowed instrument is brighter when it is louder
        level = level * np.exp(0.2 * smooth_noise(len(TIMES), 60, rng))
        level = level * (1 - rng.uniform(0, 0.8) * np.exp(-since_onset / 0.04))
        rolloff = rng.uniform(0, 0.4) * (1.3 - level).clip(0)
    sound = _harmonic_tone(pitch, level, rolloff, rng)
    if guitar and rng.random() < 0.3:  # a second string still rings
        gain = rng.uniform(0.1, 0.6)
        delayed_pitch = np.roll(pitch, 30) - rng.choice([0, 5, 7])
        sound += gain * _harmonic_tone(delayed_pitch, level, rolloff, rng)

    pick_noise = np.exp(-since_onset / 0.012) if guitar else 0.0
    noise_level = _at_audio_rate(level * (pick_noise + rng.uniform(0, 0.1)))
    sound += 0.5 * noise_level * rng.standard_normal(len(sound), np.float32)
    if guitar and rng.random() < 0.8:  # distortion, with a bias that adds even harmonics
        bias = rng.uniform(0, 0.3) * sound.std() * _at_audio_rate(level)
        sound = saturate(sound + bias, 2 ** rng.uniform(0, 4))
    sound = soxr.resample(_add_resonances(sound, rng), _RATE, effects.rate, "MQ")
    return fix_length(sound[None], SECONDS * effects.rate)


def humanise(effects: Effects, lead: np.ndarray) -> np.ndarray:
    """Give a sampled instrument (1, samples) a player's changes of pitch and level, and often a new timbre."""
    rng = effects.rng
    semitones = rng.uniform(0, 0.12) * smooth_noise(len(TIMES), rng.uniform(15, 80), rng)
    speed = _at_audio_rate(2 ** (semitones / 12))
    level = _at_audio_rate(np.exp(rng.uniform(0, 0.3) * smooth_noise(len(TIMES), 80, rng)))
    sound = read_at(lead, np.cumsum(speed, dtype=float) * effects.rate / _RATE)[0] * level
    if rng.random() < 0.3:
        sound = saturate(sound, 2 ** rng.uniform(-1, 3.5))
    if rng.random() < 0.6:
        sound = _add_resonances(sound, rng)
    return fix_length(soxr.resample(sound, _RATE, effects.rate, "MQ")[None], lead.shape[1])


def _line_from_melody(sung: Melody, rng: Random) -> Line:
    """A singer's melody, transposed, and with less deviation from its notes."""
    pitch = np.interp(TIMES, TIMES[sung.voiced], hz_to_midi(sung.f0[sung.voiced]))
    pitch = uniform_filter1d(pitch, 5) + rng.choice([0, 3, 7, 12])
    notes = np.rint(uniform_filter1d(pitch, 41))
    pitch = notes + rng.uniform(0.3, 1) * (pitch - notes)
    is_onset = np.diff(np.where(sung.voiced, notes, 0), prepend=-1) != 0
    last_onset = np.maximum.accumulate(np.where(is_onset, TIMES, 0))
    return pitch, TIMES - last_onset, sung.voiced


def random_line(rng: Random) -> Line:
    """A `Line` of runs and long notes on a minor pentatonic scale, with bends, slides and vibrato."""
    pitch, since_onset, sounding = np.zeros((3, len(TIMES)))
    scale = rng.uniform(45, 70) + np.array([0, 3, 5, 7, 10, 12, 15, 17, 19, 22, 24, 27])
    degree = int(rng.integers(12))
    shortest = rng.uniform(0.08, 0.3)  # seconds
    long_share = rng.uniform(0.1, 0.6)
    most_vibrato = rng.uniform(0, 1)  # semitones
    vibrato_hz = rng.uniform(4, 7.5)
    bend_share = rng.uniform(0, 0.7)

    now = 0.0
    while now < SECONDS:
        length = shortest
        if rng.random() < long_share:
            length *= rng.integers(2, 9)
        degree = int(np.clip(degree + rng.choice([-2, -1, -1, 0, 1, 1, 2]), 0, 11))
        later = now <= TIMES  # each note is written to the end, and the next one overwrites it
        t = TIMES[later] - now

        bend = float(rng.choice([0.5, 1, 2, 2, 3]))  # semitones
        if rng.random() >= bend_share:
            bend = 0.0
        rise = 1 - np.exp(-((t / rng.uniform(0.03, 0.15)) ** 2))
        bend_curve = rise - 1
        if rng.random() < 0.3:  # the bend is released before the note ends
            bend_curve -= np.clip((t / length - 0.6) / 0.3, 0, 1)
        depth = most_vibrato * rng.random() * np.clip((t - 0.1) / 0.15, 0, 1)
        vibrato = depth * np.sin(2 * np.pi * vibrato_hz * t + rng.uniform(0, 7))

        pitch[later] = scale[degree] + bend * bend_curve + vibrato
        sounding[later] = t < length * rng.choice([0.7, 1.1, 1.1])
        if rng.random() < 0.75 or now == 0:  # the other notes are slurred, and have no onset
            since_onset[later] = t
        has_rest = rng.random() < 0.1
        rest = rng.uniform(0.2, 1)
        if has_rest:
            length += rest
        now += length

    pitch = uniform_filter1d(pitch, int(rng.choice([1, 3, 9])), mode="nearest")
    drift = rng.uniform(0, 0.1) * smooth_noise(len(TIMES), 20, rng)
    return pitch + drift, since_onset, sounding


def _at_audio_rate(control: np.ndarray) -> np.ndarray:
    """Interpolate values at `TIMES` to every sample."""
    return np.interp(np.arange(SECONDS * _RATE) / _RATE, TIMES, control).astype(np.float32)


def _harmonic_tone(pitch: np.ndarray, level: np.ndarray, rolloff: np.ndarray, rng: Random) -> np.ndarray:
    """A sum of harmonics with random amplitudes. Each is weaker than the last by a further `exp(-rolloff)`."""
    hz = _at_audio_rate(midi_to_hz(pitch))
    orders = np.arange(1, 25)
    weights = orders ** -rng.uniform(0.3, 1.3) * np.exp(rng.normal(0, 0.3, 24) + 7j * rng.random(24))
    pluck_position = rng.choice([0.5, *rng.uniform(0.05, 0.4, 4)])  # as a share of the string's length
    weights *= np.abs(np.sin(np.pi * orders * pluck_position)) + 0.1
    below_nyquist = max(1, int(0.45 * _RATE / hz.max()))

    # The tone is a polynomial in the fundamental's phasor, which Horner's rule evaluates.
    angle = (2 * np.pi * (np.cumsum(hz, dtype=float) / _RATE % 1)).astype(np.float32)
    phasor = (np.cos(angle) + 1j * np.sin(angle)) * np.exp(-_at_audio_rate(rolloff))
    total = np.zeros(len(hz), np.complex64)
    for weight in reversed(weights[:below_nyquist]):
        total = total * phasor + np.complex64(weight)
    return (total * phasor).real * _at_audio_rate(level)


def _add_resonances(sound: np.ndarray, rng: Random) -> np.ndarray:
    """Filter with fixed random resonances, like those of an instrument's body or of a loudspeaker."""
    spectrum = scipy.fft.rfft(sound)
    hz = np.maximum(scipy.fft.rfftfreq(len(sound), 1 / _RATE), 1)
    knots = np.linspace(6, 13.5, int(rng.integers(10, 50)))  # log2 of Hz
    decibels = rng.normal(0, rng.uniform(2, 6), len(knots))
    gain = 10 ** (np.interp(np.log2(hz), knots, decibels) / 20)
    high_cut = rng.uniform(2000, 7000)
    low_cut = rng.uniform(80, 500)
    gain /= np.sqrt((1 + (hz / high_cut) ** 6) * (1 + (low_cut / hz) ** 4))
    return scipy.fft.irfft(spectrum * gain.astype(np.float32), len(sound))
