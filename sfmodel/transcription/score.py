"""From notes to a score: the beats and bars, the keys, the tempo marks, and the files that hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.audio.stream import MAX_SECONDS
from sfmodel.formats import engraving
from sfmodel.formats.arrays import COMMON_TIME, KeySignature, Metre, Part, TimeSignature
from sfmodel.formats.midi import write_parts
from sfmodel.formats.musicxml.write import DIVISIONS, Bar, compressed, musicxml_text
from sfmodel.runtime.errors import InputError, check_number
from sfmodel.transcription.beats import USUAL_TEMPO, beats_of_notes
from sfmodel.transcription.key import Key
from sfmodel.transcription.metre import Beats, is_in_three, note_accents, standardised
from sfmodel.transcription.notes import Notes
from sfmodel.transcription.rhythm import STEPS, WrittenNote, bar_symbols, grid_fit, quantise
from sfmodel.transcription.spelling import clef_for, key_of, key_signature, mark_accidentals, spell

NOTATION_ENDINGS = (".mid", ".midi", ".musicxml", ".mxl", ".pdf", ".svg")
"""The files that hold notes in bars."""
_TEMPO_CHANGE = 0.06  # a smaller change of the tempo's logarithm gets no mark
_Keys = list[tuple[float, KeySignature]]  # each key, with the seconds at which it begins


@dataclass(frozen=True)
class Score:
    """A score. A notebook shows it engraved.

    Parameters
    ----------
    musicxml : str
        The text of its MusicXML file.
    key : Key or None
        That of `notes()`, or the one that was given. `None` if there are no notes.
    metre : str
        Such as `"3/4"`.
    tempo : float
        The usual number of beats a minute.
    downbeat : float
        The seconds at which the first whole bar begins.
    beats : list of pairs
        From there on, the seconds of each beat, with the bar's number if it begins one and otherwise `None`.

    Examples
    --------
    >>> from sfmodel import load_melody
    >>> score = load_melody("melody.csv").score(beats=96, metre="3/4")
    >>> score.metre, score.tempo
    ('3/4', 96.0)
    """

    musicxml: str = field(repr=False)
    key: Key | None
    metre: str
    tempo: float
    downbeat: float
    beats: list[tuple[float, int | None]] = field(repr=False)

    def pages(self) -> list[str]:
        """Engrave the score on A4 pages.

        Returns
        -------
        list of str
            An SVG picture of each page.
        """
        return engraving.svg_pages(self.musicxml)

    def pdf(self) -> bytes:
        """Engrave the score for printing.

        Returns
        -------
        bytes
            A PDF of A4 pages.
        """
        return engraving.pdf_bytes(self.musicxml)

    def _repr_svg_(self) -> str:
        return engraving.svg_strip(self.musicxml)


def notate(
    voices: Sequence[Notes],
    *,
    beats: Any = None,
    title: str | None = None,
    key: Key | str | None = None,
    metre: str | None = None,
    downbeat: float | None = None,
) -> Score:
    """Write down the notes of some voices, each on a staff of its own.

    Parameters
    ----------
    voices : sequence of Notes
    beats, title, key, metre, downbeat
        As for `Melody.save`.

    Returns
    -------
    Score
    """
    check_notation(title, key, metre, downbeat)
    return score_on(_bars_for(voices, beats, metre, downbeat, fit=True), voices, title=title, key=key)


def score_bytes(score: Score, ending: str) -> bytes:
    """The content of a score's file, whose name ends in .musicxml, .mxl, .pdf or .svg."""
    if ending == ".pdf":
        return score.pdf()
    if ending == ".svg":
        return engraving.svg_strip(score.musicxml).encode()
    return compressed(score.musicxml) if ending == ".mxl" else score.musicxml.encode()


def write_midi(
    path: Path,
    voices: Sequence[Notes],
    parts: Sequence[Part],
    *,
    beats: Any,
    title: str | None,
    key: Key | str | None,
    metre: str | None,
    downbeat: float | None,
) -> None:
    """Write the `parts` at their true times, with the bars and the keys that a score of their `voices` has."""
    check_notation(title, key, metre, downbeat)
    grid = _bars_for(voices, beats, metre, downbeat, fit=False)
    write_parts(path, parts, grid, _keys(voices, key), _plain(title))


def check_notation(
    title: object = None, key: object = None, metre: object = None, downbeat: object = None
) -> None:
    """Refuse options of `notate` that cannot be used."""
    if title is not None and not isinstance(title, str):
        raise InputError(f"title={title!r} cannot be used: give text.")
    if key is not None:
        key_signature(key)
    if metre is not None:
        TimeSignature.of(metre)
    if downbeat is not None:
        check_number("downbeat", downbeat, 0, MAX_SECONDS)


def _plain(title: str | None) -> str:
    """A title on one line, without the characters that XML cannot hold."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", title or "").split())


def _keys(voices: Sequence[Notes], given: Key | str | None) -> _Keys:
    """The given key, or else those of the notes."""
    if given is not None:
        return [(0.0, key_signature(given))]
    return [(onset, key_signature(key)) for onset, key in _leader(voices).keys]


def _leader(voices: Sequence[Notes]) -> Notes:
    """The voice with the most notes, whose key all the staves share."""
    return max(voices, key=lambda notes: len(notes.onsets))


def _bars_for(
    voices: Sequence[Notes], beats: Any, metre: str | None, downbeat: float | None, *, fit: bool
) -> Metre:
    """The beats and bars: as they are given, else as `track_beats` found them, else as the notes suggest.

    Without `fit`, a tempo is counted from 0 s, as a sequencer expects.
    """
    signature = None if metre is None else TimeSignature.of(metre)
    onsets = np.concatenate([notes.onsets for notes in voices])
    offsets = np.concatenate([notes.offsets for notes in voices])
    end = max(offsets.max(initial=0), downbeat or 0)
    downbeats = () if downbeat is None else (downbeat,)
    if isinstance(beats, Beats):
        return _tracked_bars(beats, onsets, end, signature, downbeat)
    grid = Metre.of(USUAL_TEMPO if beats is None else beats, end, signature or COMMON_TIME, downbeats)
    if not len(onsets) or (beats is None and not fit):
        return grid

    is_from_tune = beats is None
    is_anchored = True  # whether `grid` already knows a downbeat
    if is_from_tune:
        beats = USUAL_TEMPO if _lie_on_eighths(onsets, grid) else beats_of_notes(onsets, offsets, signature)
        grid = Metre.of(beats, end, grid.signature, downbeats)
        is_anchored = isinstance(beats, Real) or downbeat is not None
    if fit and isinstance(beats, Real) and downbeat is None:
        shift = _best_shift(onsets, grid)
        grid = Metre.of(beats, end, grid.signature, (shift,))
        is_anchored = shift == 0
    positions = grid.beats(onsets)
    lengths = grid.beats(offsets) - positions
    accents = note_accents(positions, lengths)
    first_beat = int(np.rint(positions.min()))
    if signature is None:
        signature = TimeSignature(3, 4) if is_in_three(accents[None, first_beat:]) else COMMON_TIME
        if is_from_tune and _is_sung_in_threes(positions):
            signature = TimeSignature(6, 8)
        elif is_from_tune and signature.beats == 3 and _accents_half_bars(positions, lengths):
            return _bars_for(voices, None, "6/8", downbeat, fit=fit)
    anchor = grid.downbeats[0]
    if not is_anchored:
        anchor = first_beat + _first_downbeat(accents[first_beat:], signature.beats)
    return Metre(grid.times, anchor % signature.beats, signature, (anchor,))


def _tracked_bars(
    beats: Beats, onsets: np.ndarray, end: float, signature: TimeSignature | None, downbeat: float | None
) -> Metre:
    """The bars that `track_beats` found, unless the given metre, the given downbeat or the singing contradicts them."""
    found = TimeSignature.of(beats.metre)
    if beats.in_two and found == COMMON_TIME and _is_sung_in_threes(Metre.of(beats, end).beats(onsets)):
        found = TimeSignature(6, 8)
    signature = signature or found
    agrees = downbeat is None or np.abs(beats.downbeats - downbeat).min() < 30 / beats.tempo
    if agrees and str(signature) == beats.metre:
        return Metre.of(beats, end, signature, beats.downbeats.tolist())
    return Metre.of(beats, end, signature, () if downbeat is None else (downbeat,))


def _accents_half_bars(positions: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether the long notes in bars of three beats begin on two eighths that are half a bar apart, as in 6/8."""
    weights = np.bincount(np.rint(2 * positions).astype(int) % 6, lengths, 6)
    second, first = np.argsort(weights)[-2:]
    return bool(abs(first - second) == 3 and weights[second] > 1.5 * np.sort(weights)[-3])


def _is_sung_in_threes(positions: np.ndarray) -> bool:
    """Whether many notes begin on the thirds of their beats, and few on the halves."""
    fractions = positions % 1
    on_thirds = np.sum(np.minimum(np.abs(fractions - 1 / 3), np.abs(fractions - 2 / 3)) < 1 / 12)
    on_halves = np.sum(np.abs(fractions - 1 / 2) < 1 / 12)
    return bool(on_thirds > 0.2 * len(positions) and on_thirds > 4 * on_halves)


def _lie_on_eighths(onsets: np.ndarray, grid: Metre) -> bool:
    halves = 2 * grid.beats(onsets)
    return bool(np.mean(np.abs(halves - np.rint(halves)) < 0.1) > 0.9)


def _best_shift(onsets: np.ndarray, grid: Metre) -> float:
    """The seconds by which a steady beat should be moved to meet the notes: 0, unless that fits clearly worse."""
    shifts = np.arange(96) / 96 * (grid.times[2] - grid.times[1])
    fits = grid_fit(onsets, grid, shifts)
    return float(shifts[fits.argmax()]) if fits.max() > fits[0] + 0.3 else 0.0


def _first_downbeat(accents: np.ndarray, count: int) -> int:
    """Which of a tune's first beats begins a bar: the one whose bars begin with long notes, or else the first."""
    padded = np.pad(standardised(accents), (0, -len(accents) % count))
    strengths = padded.reshape(-1, count).sum(axis=0)
    strengths[0] += 2
    return int(strengths.argmax())


def score_on(grid: Metre, voices: Sequence[Notes], *, title: str | None, key: Key | str | None) -> Score:
    """`notate`, on beats and bars that are settled."""
    keys = _keys(voices, key)
    beat = round(DIVISIONS * grid.signature.beat_quarters)
    places = [quantise(notes.onsets, notes.offsets, grid) for notes in voices]
    first = min((starts[0] for starts, _ in places if len(starts)), default=0)
    last = max((stops[-1] for _, stops in places if len(stops)), default=0)
    lines, start = _written_bars(grid, first, last)
    bar_keys = _bar_keys(keys, grid.seconds(lines))

    staves = []
    for notes, (starts, stops) in zip(voices, places, strict=True):
        numbers = notes.midi.tolist()
        homes = np.searchsorted(lines, starts / STEPS, "right") - 1
        pitches = map(spell, numbers, [bar_keys[home] for home in homes], [*numbers[1:], None])
        staves.append((starts * beat // STEPS, stops * beat // STEPS, list(pitches)))
    bars = []
    for index, (left, right) in enumerate(pairwise(lines)):
        time = grid.signature.with_beats(right - left)
        skipped = round((start - left) * beat) if index == 0 else 0
        bar = Bar((right - left) * beat - skipped, time, bar_keys[index], [], is_pickup=skipped > 0)
        for starts, stops, spelt in staves:
            inside = np.flatnonzero((starts < right * beat) & (stops > left * beat))
            written = [
                WrittenNote(int(starts[n]) - left * beat, int(stops[n]) - left * beat, spelt[n])
                for n in inside
            ]
            bar.staves.append(bar_symbols(written, skipped, time) if written or skipped else [])
            mark_accidentals(bar.staves[-1], bar.key)
        bars.append(bar)
    _add_tempos(bars, np.array([start, *lines[1:]]), grid)

    clefs = [clef_for(notes.midi) for notes in voices]
    text = musicxml_text(bars, clefs, _plain(title), float(grid.seconds(start)))
    tempo = 60 / float(np.median(np.diff(grid.seconds(np.arange(lines[0], lines[-1] + 1)))))
    downbeat = max(float(grid.seconds(lines[1] if bars[0].is_pickup else lines[0])), 0.0)
    main_key = _leader(voices).key if key is None else key_of(keys[0][1])
    return Score(text, main_key, str(grid.signature), round(tempo, 2), downbeat, _beats(grid, lines, bars))


def _beats(grid: Metre, lines: Sequence[int], bars: Sequence[Bar]) -> list[tuple[float, int | None]]:
    """`Score.beats`."""
    lines = lines[1:] if bars[0].is_pickup else lines
    numbers = {line: number for number, line in enumerate(lines, 1)}
    return [(round(float(grid.seconds(beat)), 3), numbers.get(beat)) for beat in range(lines[0], lines[-1])]


def _written_bars(grid: Metre, first: int, last: int) -> tuple[list[int], float]:
    """The beats of the score's bar lines, and the beat at which it begins.

    `first` and `last` are the start of the first note and the end of the last, in `STEPS`. The score begins with a
    pickup bar if the notes begin before the first downbeat, and otherwise with the recording's first whole bar.
    """
    lines = grid.bar_lines(last / STEPS)
    is_cut_short = grid.seconds(lines[0]) < -0.1
    if is_cut_short and first >= lines[1] * STEPS:
        lines = lines[1:]
    first_downbeat = grid.downbeats[0] if grid.downbeats else grid.pickup
    if first >= min(lines[1], first_downbeat) * STEPS:
        return lines, lines[0]
    unit = STEPS // 3 if grid.signature.is_compound else STEPS // 2 if first % 3 == 0 else STEPS
    start = first // unit * unit / STEPS
    return lines, start if start - lines[0] >= 1 else lines[0]


def _bar_keys(keys: _Keys, lines: np.ndarray) -> list[KeySignature]:
    """The key of each bar. A key begins at the nearest of the bar `lines`, which are seconds."""
    bar_keys = [keys[0][1] if keys else KeySignature()] * (len(lines) - 1)
    for seconds, key in keys[1:]:
        first = int(np.abs(lines - seconds).argmin())
        bar_keys[first:] = [key] * (len(bar_keys) - first)
    return bar_keys


def _add_tempos(bars: Sequence[Bar], edges: np.ndarray, grid: Metre) -> None:
    """Print a tempo where a new one begins, and play each bar at the tempo that keeps it with the recording.

    `edges` has the beat at which each bar begins, and that at which the last one ends.
    """
    seconds, counts = grid.seconds(edges), np.diff(edges)
    tempos = 60 * counts / np.diff(seconds)
    # Bars of rest have no say, since their beats may be guesses.
    sung = [index for index, bar in enumerate(bars) if any(bar.staves)] or [0]
    marked = 0.0
    for first, last in pairwise(_steady_passages(np.log(tempos[sung]))):
        tempo = float(np.median(tempos[sung[first:last]]))
        if not marked or abs(np.log(tempo / marked)) > _TEMPO_CHANGE:
            bars[sung[first] if marked else 0].tempo_mark = round(tempo)
            marked = tempo
    now, playing = seconds[0], 1.0
    for bar, count, end in zip(bars, counts, seconds[1:], strict=True):
        quarters = count * grid.signature.beat_quarters
        if bar.tempo_mark or abs(now + 60 * quarters / playing - end) > 0.01:
            playing = bar.tempo = round(float(60 * quarters / (end - now)), 2)
        now += 60 * quarters / playing


def _steady_passages(log_tempos: np.ndarray) -> list[int]:
    """The bars at which a new tempo begins, and the number of bars: a least-squares fit of steps."""
    penalty = 4 * _TEMPO_CHANGE**2
    sums, squares = (np.append(0, np.cumsum(log_tempos**power)) for power in (1, 2))
    costs, previous = np.zeros(len(sums)), np.zeros(len(sums), int)
    for stop in range(1, len(sums)):
        lengths = stop - np.arange(stop)
        errors = squares[stop] - squares[:stop] - (sums[stop] - sums[:stop]) ** 2 / lengths
        # A single bar at another tempo is a pause, or the bar in which the tempo changes.
        totals = costs[:stop] + errors + penalty + np.where(lengths == 1, 1.0, 0.0)
        costs[stop], previous[stop] = totals.min(), totals.argmin()
    edges = [len(log_tempos)]
    while edges[-1]:
        edges.append(int(previous[edges[-1]]))
    return edges[::-1]
