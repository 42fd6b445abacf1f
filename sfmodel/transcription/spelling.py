"""How pitches are written: key signatures, the names of notes, accidentals and clefs.

A spelt pitch class is a place on the line of fifths: C is 0, G is 1, F is -1, F sharp is 6 and G flat is -6.
"""

import re
from collections.abc import Sequence

import numpy as np

from sfmodel.formats.arrays import KeySignature
from sfmodel.formats.musicxml.write import Pitch, Symbol
from sfmodel.runtime.errors import InputError
from sfmodel.transcription.key import Key

_LETTERS = "FCGDAEB"
_SIGNS = {"": 0, "#": 1, "♯": 1, "sharp": 1, "b": -1, "♭": -1, "flat": -1}
_KEY_NAME = r"([a-g])[ -]?(#|♯|sharp|b|♭|flat|)\s*(major|maj|minor|min|m|)"
# The five notes outside a scale, as sharps, counted in fifths from C for a signature without sharps or flats.
_F_SHARP, _C_SHARP, _G_SHARP, _D_SHARP, _A_SHARP = range(6, 11)
_G_FLAT = -6
_ALWAYS_SHARP = {"major": {_F_SHARP}, "minor": {_F_SHARP, _G_SHARP}}
_USUALLY_FLAT = {"major": {_D_SHARP, _A_SHARP}, "minor": {_A_SHARP}}


def key_signature(key: object) -> KeySignature:
    """The signature of a `Key`, with as few sharps or flats as may be, or of a name such as "F# minor"."""
    if isinstance(key, Key) and key.mode in _ALWAYS_SHARP:
        is_minor = key.mode == "minor"
        fifths = (7 * key.tonic - 3 * is_minor) % 12
        # Of the two signatures with six signs, F sharp major and E flat minor are the usual ones.
        return KeySignature(fifths - 12 if fifths > 6 - is_minor else fifths, key.mode)
    match = re.fullmatch(_KEY_NAME, key.strip().lower()) if isinstance(key, str) else None
    if not match:
        raise InputError(f'key={key!r} cannot be used: give a name such as "G major" or "F# minor".')
    is_minor = match[3].startswith("min") or str(key).strip().endswith("m")
    fifths = _LETTERS.index(match[1].upper()) - 1 + 7 * _SIGNS[match[2]] - 3 * is_minor
    if abs(fifths) > 7:  # G sharp major is written as A flat major
        fifths -= 12 * int(np.sign(fifths))
    return KeySignature(fifths, "minor" if is_minor else "major")


def key_of(signature: KeySignature) -> Key:
    """The key that a signature stands for."""
    return Key((7 * signature.fifths + 9 * (signature.mode == "minor")) % 12, signature.mode)


def spell(number: int, key: KeySignature, following: int | None = None) -> Pitch:
    """Name a MIDI note in a key.

    A note outside the scale is a raised one if the `following` note is a semitone higher, and a lowered one if
    that is a semitone lower. The fourth of a major key, and the sixth and seventh of a minor one, are always raised.
    """
    place = (7 * number - key.fifths + 1) % 12 - 1  # the scale has the places from -1 to 5
    is_chromatic = place >= _F_SHARP
    if is_chromatic and place not in _ALWAYS_SHARP[key.mode]:
        step = None if following is None else following - number
        if step == -1 or (step != 1 and place in _USUALLY_FLAT[key.mode]):
            place -= 12
    is_leading_note = key.mode == "minor" and place == _G_SHARP
    place += key.fifths
    # Outside the scale, F is easier to read than E sharp, B than C flat, and anything than a double sign.
    if is_chromatic and not is_leading_note and not _G_FLAT <= place <= _A_SHARP:
        place -= 12 * int(np.sign(place))
    alter, letter = divmod(place + 1, 7)
    octave = (number - alter) // 12 - 1
    return Pitch(_LETTERS[letter], alter, max(octave, 0))  # MusicXML has no octave below C0, at 16 Hz


def mark_accidentals(symbols: Sequence[Symbol], key: KeySignature) -> None:
    """Give an accidental to each note of a bar that the signature and the notes before it leave wrong."""
    in_force: dict[tuple[str, int], int | None] = {}
    for index, symbol in enumerate(symbols):
        if symbol.pitch is None:
            continue
        step, alter, octave = symbol.pitch
        in_signature = (key.fifths - _LETTERS.index(step) + 6) // 7
        if "stop" not in symbol.ties:
            symbol.accidental = alter != in_force.get((step, octave), in_signature)
            in_force[step, octave] = alter
        elif index == 0 and alter != in_signature:
            # After an accidental that is tied over the bar line, either reading needs a sign.
            in_force[step, octave] = None


def clef_for(numbers: np.ndarray) -> str:
    """One of "treble", "tenor" (the treble clef with an 8 below) or "bass", by the voice's middle note."""
    middle = np.median(numbers) if len(numbers) else 71
    if middle > 60:
        return "treble"
    return "tenor" if middle > 53 else "bass"
