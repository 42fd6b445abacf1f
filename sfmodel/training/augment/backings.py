"""Bands and instrumental leads that nobody recorded: random arrangements, played by FluidSynth."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import mido
import numpy as np

from sfmodel.audio import as_stream
from sfmodel.audio.stream import joined
from sfmodel.melody.settings import RATE
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, open_input
from sfmodel.synthesis.score import Score, compose

SECONDS, GAP = 8, 1  # of each piece, and of the silence after it
Event = tuple[float, mido.Message]

# General MIDI programs. Choirs and "voice" pads are left out.
_GUITARS = (29, 30, 30, 29, 27, 25, 28)
_CHORDS = (0, 0, 1, 2, 4, 5, 7, 11, 16, 17, 18, 19, 21, 24, 25, 25, 26, 27, 45, 46, 61, 62, 81, 90, 105)
_PADS = (44, 48, 48, 49, 50, 51, 60, 88, 89, 92, 95)
_LEADS = (0, 11, 18, 21, 22, 24, 26, 27, 29, 29, 30, 30, 30, 40, 40, 41, 42, 48,
          56, 57, 59, 60, 64, 65, 66, 68, 71, 73, 75, 80, 81, 84)  # fmt: skip


def render(count: int, soundfont: PathLike, seed: int, rate: int = RATE, *, leads: bool) -> list[np.ndarray]:
    """`count` stereo pieces at `rate` Hz: whole bands, or one instrument that plays a tune."""
    open_input(soundfont).close()
    if not (program := shutil.which("fluidsynth")):
        raise InputError("A sound font needs the program fluidsynth: install it, or leave the font out.")
    rng, track, now = np.random.default_rng([seed, leads]), mido.MidiTrack(), 0
    for index in range(count):
        score = compose(SECONDS, rng.uniform(52, 80), rng)
        events = [e for e in (_lead(score, 0, rng) if leads else _band(score, rng)) if e[0] < SECONDS]
        events += [(SECONDS, _control(channel, number, 0)) for channel in range(10) for number in (123, 120)]
        for seconds, message in sorted(events, key=lambda event: event[0]):
            tick = round((index * (SECONDS + GAP) + seconds) * 960)
            track.append(message.copy(skip_checks=True, time=tick - now))
            now = tick
    with tempfile.TemporaryDirectory() as folder:
        notes, sound = Path(folder, "notes.mid"), Path(folder, "sound.wav")
        mido.MidiFile(tracks=[track]).save(notes)
        flags = ["-niq", "-r", str(max(rate, 2 * RATE)), "-O", "float", "-F", str(sound)]
        done = subprocess.run([program, *flags, as_path(soundfont).absolute(), notes], capture_output=True)
        if done.returncode or b"error" in done.stderr.lower():
            raise InputError(f"FluidSynth cannot play {soundfont}: give a General MIDI .sf2 file.")
        samples = joined(list(as_stream(sound).resampled(rate).chunks()))
    return [samples[:, index * (SECONDS + GAP) * rate :][:, : SECONDS * rate] for index in range(count)]


def _control(channel: int, number: int, value: float) -> mido.Message:
    return mido.Message("control_change", channel=channel, control=number, value=int(np.clip(value, 0, 127)))


def _instrument(channel: int, program: int, pan: float, rng: np.random.Generator) -> Iterator[Event]:
    yield 0, mido.Message("program_change", channel=channel, program=int(program))
    yield 0, mido.Message("pitchwheel", channel=channel, pitch=int(rng.normal(0, 150)))
    for number, value in (
        (7, rng.uniform(75, 120)),
        (10, 64 + 63 * pan),
        (91, rng.uniform(0, 90)),
        (93, rng.normal(0, 40)),
    ):
        yield 0, _control(channel, number, value)


def _note(channel: int, pitch: int, start: float, length: float, rng: np.random.Generator) -> Iterator[Event]:
    for seconds, velocity in (
        (start + rng.uniform(0.002, 0.02), int(rng.integers(65, 120))),
        (start + length, 0),
    ):
        yield seconds, mido.Message("note_on", channel=channel, note=int(pitch), velocity=velocity)


def _band(score: Score, rng: np.random.Generator) -> Iterator[Event]:
    rock = rng.random() < 0.45
    if rock:  # power chords, once to each side
        for channel, side in enumerate((-1, 1)):
            yield from _instrument(channel, int(rng.choice(_GUITARS)), side * rng.uniform(0.3, 1), rng)
            yield from _chords(score, channel, int(rng.integers(40, 52)), "power", rng)
    for channel in range(2, 2 + rng.integers(1 - rock, 4 - rock)):
        style = str(rng.choice(["held", "struck", "struck", "broken"]))
        yield from _instrument(
            channel, int(rng.choice(_PADS if style == "held" else _CHORDS)), rng.uniform(-0.8, 0.8), rng
        )
        yield from _chords(score, channel, int(rng.integers(48, 70)), style, rng)
    if rng.random() < 0.85:
        yield from _instrument(6, int(rng.integers(32, 40)), 0, rng)
        yield from _chords(score, 6, int(rng.integers(28, 40)), "root", rng)
    if rng.random() < 0.3:
        yield from _lead(score, 7, rng)
    if rock or rng.random() < 0.65:
        yield from _instrument(9, int(rng.choice([0, 8, 16, 24, 25, 32])), 0, rng)
        cymbal, kicks = (
            rng.choice([42, 42, 46, 51, 49]),
            rng.random(8) < [1, 0.1, 0.1, 0.3, 0.8, 0.4, 0.1, 0.2],
        )
        for step in range(8 * len(score.chords)):
            drums: list[int] = [int(cymbal), *[36] * int(kicks[step % 8]), *[38] * (step % 4 == 2)]
            for drum in drums + [int(rng.choice([38, 45, 47, 50, 57]))] * (rng.random() < 0.1):
                yield from _note(9, drum, step * score.beat / 2, 0.1, rng)


def _chords(score: Score, channel: int, lowest: int, style: str, rng: np.random.Generator) -> Iterator[Event]:
    density = {"held": 0, "broken": 0.9}.get(style, rng.uniform(0.1, 1))
    steps, legato = [0, *np.flatnonzero(rng.random(7) < density) + 1, 8], rng.choice([0.6, 0.98, 0.98])
    for bar, chord in enumerate(score.chords):
        pitches = [lowest + (pitch - lowest) % 12 for pitch in chord]
        for step, following in pairwise(steps):
            chosen = {
                "power": [pitches[0], pitches[0] + 7, pitches[0] + 12],
                "root": [pitches[0] if rng.random() < 0.7 else int(rng.choice(pitches))],
                "broken": [int(rng.choice(pitches) + 12 * rng.integers(2))],
            }.get(style, pitches)
            length = (following - step) * score.beat / 2 * (0.99 if style == "held" else legato)
            for pitch in chosen:
                yield from _note(channel, pitch, (4 * bar + step / 2) * score.beat, length, rng)


def _lead(score: Score, channel: int, rng: np.random.Generator) -> Iterator[Event]:
    """A tune with a player's bends and vibrato, so that movement alone does not pass for singing."""
    yield from _instrument(channel, int(rng.choice(_LEADS)), rng.normal(0, 0.25), rng)
    depth, speed, bends = rng.choice([0, 0.15, 0.4]), rng.uniform(4.5, 7), rng.choice([0, 0.2, 0.5])
    for onset, offset, pitch in (note for phrase in score.phrases for note in phrase):
        parts = int(rng.choice([1, 1, 1, 2, 3]))
        for part in range(parts):
            length = (offset - onset) / parts
            yield from _note(
                channel, pitch + 2 * part * int(rng.choice([-1, 1])), onset + part * length, length, rng
            )
        t, scoop = np.arange(0, offset - onset, 0.015), rng.uniform(0.5, 1.5) * (rng.random() < bends)
        semitones = depth * np.minimum(t / 0.3, 1) * np.sin(2 * np.pi * speed * t) - scoop * np.exp(-t / 0.08)
        for seconds, value in zip(onset + t, semitones, strict=True):
            yield seconds, mido.Message("pitchwheel", channel=channel, pitch=int(4096 * value))
