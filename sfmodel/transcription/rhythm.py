"""From the times of sung notes to written rhythms.

Each onset is moved to a place in its beat by a Viterbi search, which weighs the distance moved against how rare
that place is. The singer's accuracy, their lag behind the beat and their use of each place are estimated from the
song itself. So exact notes keep every sixteenth, and loose singing is written simply.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from sfmodel.formats.arrays import Metre, TimeSignature
from sfmodel.formats.musicxml.write import DIVISIONS, VALUES, Pitch, Symbol

STEPS = 24
"""Places in a beat. Halves, thirds, quarters, sixths and eighths of a beat are all whole numbers of them."""
# The share of a tune's notes that is expected at each place, by the denominator of its fraction of the beat.
_SIMPLE_PRIOR = {1: 0.5, 2: 0.3, 4: 0.04, 3: 0.02, 8: 0.0005, 6: 0.0005}
_COMPOUND_PRIOR = {1: 0.5, 3: 0.2, 6: 0.015, 2: 0.015, 4: 0.0003, 12: 0.0003}
_PRIOR_NOTES = 40  # the prior counts as much as this many of the song's own notes
_USUAL_ERROR = 0.04  # seconds between a sung onset and its written place, as a standard deviation
_LEAST_ERROR = 0.012
_CAUTION = 1.3  # the errors that remain after rounding understate the true ones, so they are scaled up
_SIMPLICITY = 1.3  # the last search doubts the onsets this much more, and so prefers the commoner places
_SHORTEST_REST = 0.22  # seconds: a shorter gap is a consonant or a snatched breath
_RELEASE = 0.05  # seconds by which a voice stops before the end of its written note
_END_ERROR = 0.12  # seconds: ends are much vaguer than onsets
_DENOMINATORS = STEPS // np.gcd(np.arange(STEPS), STEPS)


class WrittenNote(NamedTuple):
    """A note from one tick to another."""

    start: int
    stop: int
    pitch: Pitch


def place_prior(signature: TimeSignature) -> np.ndarray:
    """The probability that a note begins at each place of a beat, (STEPS,)."""
    shares = _COMPOUND_PRIOR if signature.is_compound else _SIMPLE_PRIOR
    prior = np.array([shares.get(denominator, 0.0) for denominator in _DENOMINATORS])
    return prior / prior.sum()


def grid_fit(onsets: np.ndarray, metre: Metre, shifts: np.ndarray) -> np.ndarray:
    """The mean log-likelihood of the onsets if the beats were later by each of the `shifts`, in seconds."""
    period = float(np.median(np.diff(metre.times)))
    fine = np.arange(10 * STEPS) / (10 * STEPS)
    distances = ((fine[:, None] - np.arange(STEPS) / STEPS + 0.5) % 1 - 0.5) * period
    density = np.exp(-0.5 * (distances / _USUAL_ERROR) ** 2) @ place_prior(metre.signature)
    positions = metre.beats(onsets) - shifts[:, None] / period
    return np.interp(positions, fine, np.log(density + 1e-3), period=1).mean(axis=1)


def quantise(onsets: np.ndarray, offsets: np.ndarray, metre: Metre) -> tuple[np.ndarray, np.ndarray]:
    """Give each note a written start and end. No note is lost, and none overlaps the next.

    Parameters
    ----------
    onsets, offsets : array, (count,)
        Seconds.
    metre : Metre

    Returns
    -------
    starts, stops : array of int, (count,)
        In `STEPS` of a beat, from the first beat of the `metre`.
    """
    if not len(onsets):
        return np.zeros(0, int), np.zeros(0, int)
    expected = place_prior(metre.signature)
    lags = np.linspace(-0.08, 0.08, 33)
    lag = lags[np.argmax(len(onsets) * grid_fit(onsets, metre, lags) - 0.5 * (lags / 0.03) ** 2)]
    prior, error = expected, _USUAL_ERROR / 2
    for _ in range(3):
        starts = _likeliest_places(onsets - lag, metre, prior, error)
        errors = onsets - metre.seconds(starts / STEPS)
        lag = float(np.median(errors))
        error = max(float(np.sqrt(np.mean((errors - lag) ** 2))) * _CAUTION, _LEAST_ERROR)
        prior = np.bincount(starts % STEPS, minlength=STEPS) + _PRIOR_NOTES * expected
    starts = _likeliest_places(onsets - lag, metre, prior, _SIMPLICITY * error)
    return starts, _ends(starts, onsets - lag, offsets - lag, metre)


def _likeliest_places(onsets: np.ndarray, metre: Metre, prior: np.ndarray, error: float) -> np.ndarray:
    """The rising places with the least cost. In a simple metre, a beat is divided in twos or in threes, not both."""
    positions = metre.beats(onsets) * STEPS
    # However crowded the notes are, this rising sequence on the finest grid is one solution.
    finest = 2 if metre.signature.is_compound else 3
    order = np.arange(len(onsets))
    fallback = finest * (np.maximum.accumulate(np.rint(positions / finest).astype(int) - order) + order)
    places = np.maximum(fallback[:, None] + np.arange(-STEPS // 2, STEPS // 2 + 1), 0)
    with np.errstate(divide="ignore"):
        costs = -np.log(prior[places % STEPS])
    costs += 0.5 * ((metre.seconds(places / STEPS) - onsets[:, None]) / error) ** 2
    # A state is a place together with the division of its beat: in twos, or in threes.
    in_twos = np.where(places % finest == 0, costs, np.inf)
    in_threes = np.where(places % 4 == 0, costs, np.inf)
    is_ternary = np.repeat([False, True], places.shape[1])
    places, costs = np.hstack([places, places]), np.hstack([in_twos, in_threes])

    total, choices = costs[0], []
    for before, here, cost in zip(places[:-1], places[1:], costs[1:], strict=True):
        same_beat = before[:, None] // STEPS == here // STEPS
        allowed = (before[:, None] < here) & ~(same_beat & (is_ternary[:, None] != is_ternary))
        paths = np.where(allowed, total[:, None], np.inf)
        choices.append(paths.argmin(axis=0))
        total = paths.min(axis=0) + cost
    states = [int(total.argmin())]
    for choice in reversed(choices):
        states.append(choice[states[-1]])
    return places[order, states[::-1]]


def _ends(starts: np.ndarray, onsets: np.ndarray, offsets: np.ndarray, metre: Metre) -> np.ndarray:
    """Each note lasts until the next, or else until a beat or a simple part of one, where a rest begins."""
    in_threes = set((starts[starts % 3 != 0] // STEPS).tolist())
    stops = np.append(starts[1:], starts[-1] + 10**9)
    gaps = np.append(onsets[1:], np.inf) - offsets
    gaps_in_beats = np.append(metre.beats(onsets[1:]), np.inf) - metre.beats(offsets)
    for index in np.flatnonzero((gaps >= _SHORTEST_REST) & (gaps_in_beats >= 0.3)):
        end = offsets[index] + _RELEASE
        last_beat = max(int(metre.beats(end)), starts[index] // STEPS)
        candidates: list[int] = []
        for beat in (last_beat - 1, last_beat, last_beat + 1):
            parts = 3 if metre.signature.is_compound or beat in in_threes else 2
            candidates += range(beat * STEPS, (beat + 1) * STEPS, STEPS // parts)
        places = np.array([min(place, stops[index]) for place in candidates if place > starts[index]])
        costs = 0.5 * ((metre.seconds(places / STEPS) - end) / _END_ERROR) ** 2
        costs += np.where(places % STEPS == 0, 0.0, 1.0)
        leaves_tiny_rest = (places < stops[index]) & (places > stops[index] - STEPS // 3)
        costs[leaves_tiny_rest] += 10
        stops[index] = places[costs.argmin()]
    return stops


def bar_symbols(notes: Sequence[WrittenNote], first: int, time: TimeSignature) -> list[Symbol]:
    """The notes and rests of a bar, with their ties, triplets and beams.

    Parameters
    ----------
    notes : sequence of WrittenNote
        In ticks from the bar line. The first may begin before the bar, and the last may end after it.
    first : int
        The tick at which the bar is written from: 0, or later in a pickup bar.
    time : TimeSignature

    Returns
    -------
    list of Symbol
    """
    beat = round(DIVISIONS * time.beat_quarters)
    length = beat * time.beats
    edges = {first, length} | {tick for note in notes for tick in note[:2] if first < tick < length}
    triplets = [] if time.is_compound else _triplet_spans(edges, beat, length)
    edges |= {tick for span in triplets for tick in span}
    placed: list[tuple[int, Symbol]] = []
    for start, stop in pairwise(sorted(edges)):
        note = next((note for note in notes if note.start <= start < note.stop), None)
        triplet = next((span for span in triplets if span[0] <= start < span[1]), None)
        while start < stop:
            if triplet:
                ticks = max(value * 2 // 3 for value in VALUES if value * 2 // 3 <= stop - start)
            else:
                ticks = _longest_value(start, stop, time, is_rest=note is None)
            symbol = Symbol(ticks, note.pitch if note else None, in_triplet=triplet is not None)
            if note:
                symbol.ties = ["stop"] * (start > note.start) + ["start"] * (start + ticks < note.stop)
            if triplet:
                symbol.brackets = ["start"] * (start == triplet[0]) + ["stop"] * (start + ticks == triplet[1])
            placed.append((start, symbol))
            start += ticks
    _add_beams(placed, time)
    return [symbol for _, symbol in placed]


def _triplet_spans(edges: set[int], beat: int, length: int) -> list[tuple[int, int]]:
    """The first and last tick of each triplet, which takes half a beat, a beat or two beats."""

    def has_thirds(start: int, stop: int) -> bool:
        return any(start < edge < stop and edge % (beat // 8) for edge in edges)

    spans = []
    start = 0
    while start < length:
        pair = {edge - start for edge in edges if start < edge < start + 2 * beat}
        begins_pair = start % (2 * beat) == 0 and start + 2 * beat <= length and start >= min(edges)
        if begins_pair and pair == {2 * beat // 3, 4 * beat // 3}:
            spans.append((start, start + 2 * beat))
            start += 2 * beat
            continue
        middle = start + beat // 2
        parts = [(start, middle), (middle, start + beat)] if middle in edges else [(start, start + beat)]
        spans += [part for part in parts if has_thirds(*part)]
        start += beat
    return spans


def _longest_value(start: int, stop: int, time: TimeSignature, *, is_rest: bool) -> int:
    """The ticks of the longest note or rest that may stand at `start` without hiding the beats."""
    may_stand = _rest_may_stand if is_rest else _note_may_stand
    grain = round(DIVISIONS * time.beat_quarters) // (12 if time.is_compound else 8)
    return max(
        ticks
        for ticks in VALUES
        if ticks <= stop - start and ticks % grain == 0 and may_stand(start, ticks, time)
    )


def _note_may_stand(start: int, ticks: int, time: TimeSignature) -> bool:
    beat = round(DIVISIONS * time.beat_quarters)
    stop = start + ticks
    if start // beat == (stop - 1) // beat:
        if time.is_compound and start % (beat // 3):  # off the eighths, it lasts an eighth at most
            return ticks == beat // 3 or start // (beat // 3) == (stop - 1) // (beat // 3)
        return True
    if start % beat == 0 and stop % beat == 0:
        return True
    if time.is_compound or start % (beat // 2) or stop % (beat // 2):
        return False
    if time.beats == 3:  # a dotted quarter in the middle of the bar would look like 6/8
        return (start, ticks) != (3 * beat // 2, 3 * beat // 2)
    return start // (2 * beat) == (stop - 1) // (2 * beat)  # a syncopation stays within its half of the bar


def _rest_may_stand(start: int, ticks: int, time: TimeSignature) -> bool:
    beat = round(DIVISIONS * time.beat_quarters)
    if ticks > beat:
        return ticks == 2 * beat and start % ticks == 0 and time.beats != 3
    if time.is_compound and ticks == 2 * beat // 3:
        return start % beat == 0
    is_dotted = VALUES[ticks][1] > 0
    return start % ticks == 0 and (ticks == beat or not is_dotted)


def _add_beams(placed: Sequence[tuple[int, Symbol]], time: TimeSignature) -> None:
    """Beam the short notes of each beat. Four plain eighths that fill half a bar of 4/4 share one beam."""
    span = max(round(DIVISIONS * time.beat_quarters), DIVISIONS)
    eighths = {start for start, symbol in placed if symbol.pitch and symbol.ticks == DIVISIONS // 2}

    def group_of(item: tuple[int, Symbol]) -> int | None:
        start, symbol = item
        if symbol.pitch is None or symbol.value >= DIVISIONS:
            return None
        half = start - start % (2 * DIVISIONS)
        if time == (4, 4) and eighths.issuperset(range(half, half + 2 * DIVISIONS, DIVISIONS // 2)):
            return half
        return start - start % span

    for group, items in groupby(placed, key=group_of):
        symbols = [symbol for _, symbol in items]
        if group is None or len(symbols) < 2:
            continue
        # An eighth has one beam, a sixteenth two, and so on. A dot changes nothing.
        counts = [0, *(int(np.ceil(np.log2(DIVISIONS / symbol.value))) for symbol in symbols), 0]
        for index, symbol in enumerate(symbols):
            before, own, after = counts[index : index + 3]
            for level in range(1, own + 1):
                if before >= level:
                    symbol.beams.append("continue" if after >= level else "end")
                elif after >= level:
                    symbol.beams.append("begin")
                else:
                    symbol.beams.append("backward hook" if index else "forward hook")
