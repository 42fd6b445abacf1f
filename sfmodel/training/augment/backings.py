"""Random MIDI arrangements, rendered by FluidSynth: accompaniments, and tunes on one instrument."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path

import mido
import numpy as np

from sfmodel.audio import as_stream
from sfmodel.audio.stream import joined
from sfmodel.melody.settings import RATE
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, open_input
from sfmodel.synthesis.score import Score, compose
from sfmodel.training.augment.solos import random_line
from sfmodel.training.augment.voices import TIMES

SECONDS = 8
"""The duration of each piece."""
GAP = 1
"""The seconds of silence between two pieces, which are all rendered as one file."""
Event = tuple[float, mido.Message]
"""A MIDI message and its time in seconds."""

_TICKS_PER_SECOND = 960  # at mido's default tempo and resolution
_BASS_CHANNEL, _LEAD_CHANNEL, _DRUM_CHANNEL = 6, 7, 9
_VOLUME, _PAN, _REVERB, _CHORUS, _ALL_SOUND_OFF, _ALL_NOTES_OFF = 7, 10, 91, 93, 120, 123  # controllers
_PARAMETER, _VALUE = (101, 100), 6  # the controllers that choose and set the range of the pitch wheel
_KICK, _SNARE = 36, 38

# General MIDI programs. Choirs and voice-like pads are left out, and a repeated number is chosen more often.
_GUITARS = (29, 30, 30, 29, 27, 25, 28)
_CHORDS = (0, 0, 1, 2, 4, 5, 7, 11, 16, 17, 18, 19, 21, 24, 25, 25, 26, 27, 45, 46, 61, 62, 81, 90, 105)
_PADS = (44, 48, 48, 49, 50, 51, 60, 88, 89, 92, 95)
_LEADS = (0, 11, 18, 21, 22, 22, 24, 26, 27, 29, 29, 30, 30, 30, 40, 40, 40, 41, 42, 42, 48, 56, 56, 57, 59, 60,
          64, 65, 65, 66, 66, 67, 68, 69, 70, 71, 71, 73, 73, 74, 75, 77, 80, 81, 84, 87, 110, 111)  # fmt: skip
_SOLO_GUITARS = (26, 27, 27, 29, 29, 29, 30, 30, 30, 25)
_BEND_RANGE = 12  # semitones, in a solo


SoundFonts = PathLike | Sequence[PathLike] | None
"""No sound font, one, or several."""


def sound_fonts(given: SoundFonts) -> list[Path]:
    """The files as a list."""
    if not given:
        return []
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [as_path(font) for font in given]
    return [as_path(given)]


def render(count: int, soundfont: PathLike, seed: int, rate: int = RATE, *, leads: bool) -> list[np.ndarray]:
    """Compose and render random pieces.

    Parameters
    ----------
    count : int
        The number of pieces.
    soundfont : path
        A General MIDI .sf2 file.
    seed : int
        Decides the pieces.
    rate : int
        The sample rate of the result in Hz.
    leads : bool
        Whether each piece is a tune on one instrument, in place of a whole accompaniment.

    Returns
    -------
    list of arrays, each (2, samples)
        Each lasts `SECONDS`.
    """
    open_input(soundfont).close()  # a missing file has its own message
    program = shutil.which("fluidsynth")
    if not program:
        raise InputError("A sound font needs the program fluidsynth: install it, or leave the font out.")
    track = _compose_track(count, np.random.default_rng([seed, leads]), leads=leads)
    with tempfile.TemporaryDirectory() as folder:
        notes, sound = Path(folder, "notes.mid"), Path(folder, "sound.wav")
        mido.MidiFile(tracks=[track]).save(notes)
        flags = ["-niq", "-r", str(max(rate, 2 * RATE)), "-O", "float", "-F", str(sound)]
        done = subprocess.run([program, *flags, as_path(soundfont).absolute(), notes], capture_output=True)
        if done.returncode or b"error" in done.stderr.lower():
            raise InputError(f"FluidSynth cannot play {soundfont}: give a General MIDI .sf2 file.")
        samples = joined(list(as_stream(sound).resampled(rate).chunks()))
    starts = [index * (SECONDS + GAP) * rate for index in range(count)]
    return [samples[:, start : start + SECONDS * rate] for start in starts]


def _compose_track(count: int, rng: np.random.Generator, *, leads: bool) -> mido.MidiTrack:
    """One MIDI track that plays `count` pieces in turn."""
    track = mido.MidiTrack()
    last_tick = 0
    for index in range(count):
        score = compose(SECONDS, rng.uniform(52, 80), rng)
        if not leads:
            piece = _accompaniment(score, rng)
        elif rng.random() < 0.5:
            piece = _lead(score, 0, rng)
        else:
            piece = _solo(1, rng)
        events = [(seconds, message) for seconds, message in piece if seconds < SECONDS]
        for channel in range(10):
            events.append((SECONDS, _control(channel, _ALL_NOTES_OFF, 0)))
            events.append((SECONDS, _control(channel, _ALL_SOUND_OFF, 0)))
        for seconds, message in sorted(events, key=lambda event: event[0]):
            tick = round((index * (SECONDS + GAP) + seconds) * _TICKS_PER_SECOND)
            track.append(message.copy(skip_checks=True, time=tick - last_tick))
            last_tick = tick
    return track


def _control(channel: int, number: int, value: float) -> mido.Message:
    return mido.Message("control_change", channel=channel, control=number, value=int(np.clip(value, 0, 127)))


def _instrument(channel: int, program: int, pan: float, rng: np.random.Generator) -> Iterator[Event]:
    """Set a channel's instrument and position, with a random tuning, volume, reverberation and chorus."""
    yield 0, mido.Message("program_change", channel=channel, program=int(program))
    yield 0, mido.Message("pitchwheel", channel=channel, pitch=int(rng.normal(0, 150)))
    yield 0, _control(channel, _VOLUME, rng.uniform(75, 120))
    yield 0, _control(channel, _PAN, 64 + 63 * pan)
    yield 0, _control(channel, _REVERB, rng.uniform(0, 90))
    yield 0, _control(channel, _CHORUS, rng.normal(0, 40))


def _note(channel: int, pitch: int, start: float, length: float, rng: np.random.Generator) -> Iterator[Event]:
    """A note that begins slightly late, with a random velocity."""
    onset = start + rng.uniform(0.002, 0.02)
    velocity = int(rng.integers(65, 120))
    yield onset, mido.Message("note_on", channel=channel, note=int(pitch), velocity=velocity)
    yield start + length, mido.Message("note_on", channel=channel, note=int(pitch), velocity=0)


def _accompaniment(score: Score, rng: np.random.Generator) -> Iterator[Event]:
    """Chords on several instruments, usually with bass and drums, and sometimes with a lead."""
    rock = rng.random() < 0.45
    if rock:  # two guitars play power chords, one on each side
        for channel, side in enumerate((-1, 1)):
            yield from _instrument(channel, int(rng.choice(_GUITARS)), side * rng.uniform(0.3, 1), rng)
            yield from _chords(score, channel, int(rng.integers(40, 52)), "power", rng)
    chord_instruments = rng.integers(0, 3) if rock else rng.integers(1, 4)
    for channel in range(2, 2 + chord_instruments):
        style = str(rng.choice(["held", "struck", "struck", "broken"]))
        program = int(rng.choice(_PADS if style == "held" else _CHORDS))
        yield from _instrument(channel, program, rng.uniform(-0.8, 0.8), rng)
        yield from _chords(score, channel, int(rng.integers(48, 70)), style, rng)
    if rng.random() < 0.85:
        yield from _instrument(_BASS_CHANNEL, int(rng.integers(32, 40)), 0, rng)
        yield from _chords(score, _BASS_CHANNEL, int(rng.integers(28, 40)), "root", rng)
    if rng.random() < 0.3:
        yield from _lead(score, _LEAD_CHANNEL, rng)
    if rock or rng.random() < 0.65:
        yield from _drums(score, rng)


def _drums(score: Score, rng: np.random.Generator) -> Iterator[Event]:
    """A cymbal on every quaver, a snare on the second and fourth beats, a random kick pattern, and a few fills."""
    yield from _instrument(_DRUM_CHANNEL, int(rng.choice([0, 8, 16, 24, 25, 32])), 0, rng)
    cymbal = int(rng.choice([42, 42, 46, 51, 49]))
    has_kick = rng.random(8) < [1, 0.1, 0.1, 0.3, 0.8, 0.4, 0.1, 0.2]
    for quaver in range(8 * len(score.chords)):
        drums = [cymbal]
        if has_kick[quaver % 8]:
            drums.append(_KICK)
        if quaver % 4 == 2:
            drums.append(_SNARE)
        fill = int(rng.choice([_SNARE, 45, 47, 50, 57]))
        if rng.random() < 0.1:
            drums.append(fill)
        for drum in drums:
            yield from _note(_DRUM_CHANNEL, drum, quaver * score.beat / 2, 0.1, rng)


def _chords(score: Score, channel: int, lowest: int, style: str, rng: np.random.Generator) -> Iterator[Event]:
    """The score's chords above the MIDI note `lowest`, in one random rhythm that repeats in every bar.

    Every style makes the same random draws, even those that it does not use. To skip one would change the
    pieces that a seed gives.
    """
    density = rng.uniform(0.1, 1)
    if style == "held":
        density = 0
    elif style == "broken":
        density = 0.9
    quavers = [0, *np.flatnonzero(rng.random(7) < density) + 1, 8]
    legato = float(rng.choice([0.6, 0.98, 0.98]))
    if style == "held":
        legato = 0.99
    for bar, chord in enumerate(score.chords):
        pitches = [lowest + (pitch - lowest) % 12 for pitch in chord]
        root = pitches[0]
        for quaver, following in pairwise(quavers):
            bass_note = root if rng.random() < 0.7 else int(rng.choice(pitches))
            arpeggio_note = int(rng.choice(pitches) + 12 * rng.integers(2))
            if style == "power":
                played = [root, root + 7, root + 12]
            elif style == "root":
                played = [bass_note]
            elif style == "broken":
                played = [arpeggio_note]
            else:
                played = pitches
            start = (4 * bar + quaver / 2) * score.beat
            length = (following - quaver) * score.beat / 2 * legato
            for pitch in played:
                yield from _note(channel, pitch, start, length, rng)


def _lead(score: Score, channel: int, rng: np.random.Generator) -> Iterator[Event]:
    """A tune with bends and vibrato, so that the network does not take every moving pitch for singing."""
    yield from _instrument(channel, int(rng.choice(_LEADS)), rng.normal(0, 0.25), rng)
    vibrato_depth = rng.choice([0, 0.15, 0.4])  # semitones
    vibrato_hz = rng.uniform(4.5, 7)
    bend_share = rng.choice([0, 0.2, 0.5])
    for onset, offset, pitch in chain.from_iterable(score.phrases):
        parts = int(rng.choice([1, 1, 1, 2, 3]))  # a note may be divided into an ornament
        length = (offset - onset) / parts
        for part in range(parts):
            direction = int(rng.choice([-1, 1]))
            yield from _note(channel, pitch + 2 * part * direction, onset + part * length, length, rng)
        t = np.arange(0, offset - onset, 0.015)
        bend = rng.uniform(0.5, 1.5)
        if rng.random() >= bend_share:
            bend = 0.0
        vibrato = vibrato_depth * np.minimum(t / 0.3, 1) * np.sin(2 * np.pi * vibrato_hz * t)
        semitones = vibrato - bend * np.exp(-t / 0.08)
        for seconds, value in zip(onset + t, semitones, strict=True):
            yield seconds, mido.Message("pitchwheel", channel=channel, pitch=int(4096 * value))


def _solo(channel: int, rng: np.random.Generator) -> Iterator[Event]:
    """An improvised line, more often on a guitar than on anything else. The pitch wheel plays its bends and slurs."""
    yield from _instrument(channel, int(rng.choice(_SOLO_GUITARS if rng.random() < 0.6 else _LEADS)), 0, rng)
    for number in _PARAMETER:
        yield 0, _control(channel, number, 0)
    yield 0, _control(channel, _VALUE, _BEND_RANGE)
    parts = zip(random_line(rng), random_line(rng), strict=True)  # one line is shorter than a piece
    pitch, since_onset, sounding = (np.concatenate(part) for part in parts)
    begins = np.diff(since_onset, prepend=np.inf) < 0
    begins |= np.diff(sounding, prepend=0) > 0
    step = TIMES[1]
    for first, stop in pairwise([*np.flatnonzero(begins), len(pitch)]):
        frames = first + np.flatnonzero(sounding[first:stop])
        if len(frames) > 5:
            note = round(np.median(pitch[frames]))
            for frame in frames[::2]:
                wheel = np.clip(8192 * (pitch[frame] - note) / _BEND_RANGE, -8192, 8191)
                yield frame * step, mido.Message("pitchwheel", channel=channel, pitch=int(wheel))
            yield from _note(channel, note, frames[0] * step, len(frames) * step, rng)
