"""The role of each track of one song, from its name and its sound."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from sfmodel.audio import Audio, as_stream
from sfmodel.audio.stream import joined
from sfmodel.datasets.stems.names import Name
from sfmodel.datasets.stems.sums import RATE, Regression, TrackSpectra
from sfmodel.datasets.stems.tracks import (
    ACCOMPANIMENT,
    BACKING,
    LEAD,
    LEAD_IN_VOICE,
    LOSSLESS,
    NAMED_AS_MIX,
    SINGING,
    UNUSED,
    VOICE,
    VOICE_EFFECT,
    Track,
    added,
    open_track,
)
from sfmodel.melody.extract import extract_melody
from sfmodel.runtime.errors import InputError

_LONGEST = 360  # seconds of each track that are compared
_SUM = 0.85  # the share of a track that others must explain; heavy limiting leaves about a tenth
_COPY = 0.93  # the same for one other track, which is higher because two microphones on one source are alike
_HELD = 0.04  # the least share of a track that counts as another's sound; unrelated tracks stay under it
_BLEED = 0.15  # the share of the voice in an instrument's track from which a warning is given
_SUNG = 0.3  # the voiced share of a passage from which a track sounds like singing
_FOLLOWS = 3.0  # of `TrackSpectra.follows`


def by_name(tracks: Sequence[Track], names: Sequence[Name]) -> list[Track]:
    """The tracks with the roles that their names give them."""
    finished = [name for name in names if not name.guide]
    has_voice = any(name.kind in ("lead", "voice") for name in finished)
    families = {name.family for name in finished if name.kind == "instrument"}
    result = []
    for track, name in zip(tracks, names, strict=True):
        role = {"lead": LEAD, "backing": BACKING}.get(name.kind, VOICE if name.sings else ACCOMPANIMENT)
        reason = name.doubt
        if name.kind == "mix":
            role, reason = UNUSED, NAMED_AS_MIX
        elif name.kind == "cue":
            role, reason = UNUSED, "it is named as a click or a cue"
        elif name.guide and (has_voice if name.sings else name.family in families):
            role, reason = UNUSED, "it is named as a guide or a spare take"
        elif name.kind == "voice effect":
            role = VOICE_EFFECT
        elif name.kind == "unknown":
            reason = reason or "its name is not recognised"
        result.append(replace(track, role=role, reason=reason, doubtful=bool(name.doubt)))
    return result


def by_sound(tracks: Sequence[Track], names: Sequence[Name], excerpt: float | None = None) -> list[Track]:
    """Correct the roles from `by_name`, so that no sound is counted twice and no voice is in the accompaniment.

    With `excerpt`, only so many seconds from the middle of the song are compared.
    """
    result, signals, durations = list(tracks), {}, {}
    start = None
    for index, track in enumerate(tracks):
        if track.role == UNUSED:
            continue
        try:
            durations[index] = open_track(track)[0].duration
            if start is None:
                start = max(0.0, (durations[index] - excerpt) / 2) if excerpt else 0.0
            signal, peak = _mono(track, start, excerpt or _LONGEST)
        except InputError as error:
            cause = str(error).replace(str(track.files[0]), "it").rstrip(".")
            result[index] = replace(track, role=UNUSED, reason=cause, doubtful=True)
            continue
        if peak == 0 and durations[index] <= _LONGEST:
            result[index] = replace(track, reason="it is silent")
        elif signal.std() > 1e-4 * peak:  # otherwise it has nothing in the range that is compared
            signals[index] = signal
    if len(signals) > 1:
        used = list(signals)
        song = _Comparison(
            [result[i] for i in used], [names[i] for i in used], TrackSpectra(list(signals.values()))
        )
        for index, track in zip(used, song.corrected(), strict=True):
            result[index] = track

    for index, signal in signals.items():
        track = result[index]
        is_guess = names[index].kind == "unknown" and track.role == ACCOMPANIMENT and not track.doubtful
        if is_guess and _sounds_sung(track, signal):
            reason = "its name is not recognised, and it sounds like singing"
            result[index] = replace(track, reason=reason, doubtful=True)

    durations = {index: seconds for index, seconds in durations.items() if result[index].role != UNUSED}
    for index, seconds in durations.items():
        if seconds < max(durations.values()) / 2 and not result[index].doubtful:
            reason = f"it lasts only {seconds:.1f} s, and is taken to begin with the song"
            result[index] = replace(result[index], reason=reason, doubtful=True)
    return result


def _mono(track: Track, start: float, duration: float) -> tuple[np.ndarray, float]:
    """A track's channels as one signal at the rate of the comparison, and its peak before that."""
    signals, peak = [], 0.0
    with warnings.catch_warnings(action="ignore"):  # they are given when the song is loaded
        for stream in open_track(track, start, duration):
            samples = joined(list(stream.chunks()))
            peak = max(peak, float(samples.max()), -float(samples.min()))
            mono = as_stream(Audio(samples.mean(axis=0), stream.rate))
            signals.append(joined(list(mono.resampled(RATE).chunks())))
    return reduce(added, signals)[0] / len(signals), peak


def _sounds_sung(track: Track, signal: np.ndarray, seconds: int = 8) -> bool:
    """Whether the default melody method finds a voice in a track's loudest passage. `signal` is from `_mono`."""
    energies = np.add.reduceat(signal**2, np.arange(0, len(signal), RATE))
    start = int(np.convolve(energies, np.ones(min(seconds, len(energies))), "valid").argmax())
    with warnings.catch_warnings(action="ignore"):
        return bool(extract_melody(open_track(track, start, seconds)[0]).voiced.mean() > _SUNG)


class _Comparison:
    """The steps of `by_sound`. Each takes tracks out of use, or moves them between voice and accompaniment."""

    def __init__(self, tracks: list[Track], names: list[Name], sounds: TrackSpectra) -> None:
        self.tracks, self.names, self.sounds = tracks, names, sounds
        self._regressions: dict[int, Regression] = {}

    def corrected(self) -> list[Track]:
        """The tracks after all the steps."""
        self._drop_copies(0.999)  # first the exact ones, which would share the gains of a regression
        self._drop_sums()
        self._drop_copies(_COPY)
        self._place_effects()
        self._drop_partial_mixes()
        self._drop_parts_of_buses()
        return self.tracks

    def _used(self, *roles: str, but: int | None = None) -> list[int]:
        roles = roles or (*SINGING, ACCOMPANIMENT)
        return [index for index, track in enumerate(self.tracks) if track.role in roles and index != but]

    def _set(self, index: int, role: str, reason: str, *, doubtful: bool = False) -> None:
        self.tracks[index] = replace(self.tracks[index], role=role, reason=reason, doubtful=doubtful)
        self._regressions = {
            target: found for target, found in self._regressions.items() if index not in found.shares
        }

    def _on_the_rest(self, index: int) -> Regression:
        """The regression of a track on all others that are in use."""
        if index not in self._regressions:
            self._regressions[index] = self.sounds.regress(index, self._used(but=index))
        return self._regressions[index]

    def _listed(self, shares: dict[int, float]) -> str:
        labels = [self.tracks[index].label for index in sorted(shares)]
        return (
            ", ".join(labels) if len(labels) <= 4 else f"{', '.join(labels[:3])} and {len(labels) - 3} more"
        )

    def _named_apart(self, first: int, second: int) -> bool:
        """Whether the names of two tracks say that they are different parts of the arrangement."""
        parts = [
            name.family if name.kind == "instrument" else name.kind
            for name in (self.names[first], self.names[second])
        ]
        if {"unknown", "effect", ""} & set(parts) or parts[0] == parts[1]:
            return False
        if self.names[first].sings != self.names[second].sings:
            return True
        return not ({"voice", "whole"} & set(parts) or self.names[first].bus or self.names[second].bus)

    def _preference(self, index: int) -> tuple[bool | int, ...]:
        """Of two copies, the one with the lesser value is kept."""
        name, track = self.names[index], self.tracks[index]
        return (
            name.kind in ("unknown", "effect", "voice effect"),
            name.bus and name.kind != "whole",
            track.files[0].suffix.lower() not in LOSSLESS,
            name.kind == "voice",
            len(track.files[0].stem),
            index,
        )

    def _drop_copies(self, threshold: float) -> None:
        for index in sorted(self._used(), key=self._preference, reverse=True):
            found = self._on_the_rest(index)
            if found.explained < threshold:
                continue
            for other in sorted(found.shares, key=self._preference):
                if found.shares[other] < 0.01 or self.sounds.regress(index, [other]).explained < threshold:
                    continue
                reason = f"it sounds the same as {self.tracks[other].label}"
                if self._named_apart(index, other):
                    self._set(index, self.tracks[index].role, reason, doubtful=True)
                elif self._preference(other) < self._preference(index):
                    self._set(index, UNUSED, reason)
                    break

    def _drop_sums(self) -> None:
        """Take out mixes and buses, the clearest first, since a loud part is nearly explained by two mixes."""
        while True:
            sums = {index: self._on_the_rest(index) for index in self._used() if self._is_sum(index)}
            if not sums:
                return
            index = min(sums, key=lambda one: abs(sums[one].overlap) - sums[one].explained)
            sides = {self.tracks[part].role in SINGING for part in sums[index].shares}
            name = self.names[index]
            against_its_name = (
                len(sides) == 2 and name.kind != "unknown" and (name.kind == "whole" or not name.bus)
            )
            reason = f"it sounds like the sum of {self._listed(sums[index].shares)}"
            self._set(index, UNUSED, reason, doubtful=against_its_name)

    def _is_sum(self, index: int) -> bool:
        found = self._on_the_rest(index)
        if found.explained < _SUM or len(found.shares) < 2 or found.overlap > 0.6:
            return False
        # A track of all the accompaniment is kept in place of its parts, of which some may be missing.
        return self.names[index].kind != "whole" or any(self.tracks[i].role in SINGING for i in found.shares)

    def _place_effects(self) -> None:
        """Give the return of a reverberation or an echo to the voice or the accompaniment, whichever feeds it."""
        voices = self._used(*SINGING)
        instruments = [i for i in self._used(ACCOMPANIMENT) if self.names[i].kind in ("instrument", "whole")]
        for index in self._used(ACCOMPANIMENT):
            name = self.names[index]
            if name.kind not in ("effect", "unknown"):
                continue
            of_voice = self.sounds.follows(index, voices) > _FOLLOWS
            of_instruments = self.sounds.follows(index, instruments) > _FOLLOWS
            if of_voice and not of_instruments and name.kind == "effect":
                self._set(index, VOICE_EFFECT, "its sound follows the voice's")
            elif of_voice:
                self._set(index, UNUSED, "it holds the voice or its reverberation", doubtful=True)
            elif name.family == "reverb" and not of_instruments:
                self._set(index, UNUSED, "it is not clear which tracks feed this effect", doubtful=True)

    def _drop_partial_mixes(self) -> None:
        """Take out what holds both voice and accompaniment, though the other tracks do not add up to it."""
        for index in sorted(self._used(), key=lambda one: -self.sounds.levels[one]):
            track, name = self.tracks[index], self.names[index]
            sings = track.role in SINGING
            found = self.sounds.regress(index, self._used(ACCOMPANIMENT) if sings else self._used(*SINGING))
            held = {other: share for other, share in found.shares.items() if share > _HELD}
            if not held or (found.explained > _COPY and any(self._named_apart(index, i) for i in held)):
                continue
            # Sharing a sound is mutual. The track that holds the other is the louder one, unless it has no name.
            is_louder = all(self.sounds.levels[index] > self.sounds.levels[other] for other in held)
            at_full_level = is_louder and max(found.gains[other] for other in held) > 0.6
            others_are_named = all(self.names[other].kind != "unknown" for other in held)
            if name.kind == "unknown" or (at_full_level and others_are_named and self._may_be_mix(index)):
                self._set(index, UNUSED, f"it holds {self._listed(held)}, as a mix does", doubtful=True)
            elif not sings and (at_full_level or found.explained > _BLEED):
                reason = f"{found.explained:.0%} of its sound is also in {self._listed(held)}"
                self._set(index, track.role, reason, doubtful=True)

    def _may_be_mix(self, index: int) -> bool:
        """A named instrument that shares sound only with the voice more likely bleeds into the singer's microphone."""
        name = self.names[index]
        if name.kind != "instrument" or name.family == "other":
            return True
        found = self.sounds.regress(index, self._used(ACCOMPANIMENT, but=index))
        return any(share > _HELD for share in found.shares.values())

    def _drop_parts_of_buses(self) -> None:
        """Where a bus holds more than the tracks that are there, keep the bus and take out those tracks."""
        for index in sorted(
            self._used(), key=lambda i: (self.names[i].kind != "whole", -self.sounds.levels[i])
        ):
            role, name = self.tracks[index].role, self.names[index]
            if role not in (VOICE, BACKING, ACCOMPANIMENT):
                continue
            found = self.sounds.regress(
                index, self._used(*(SINGING if role in SINGING else [role]), but=index)
            )
            for part, share in found.shares.items():
                at_its_level = share > _HELD and 0.8 < found.gains[part] < 1.25
                if self.tracks[part].role == VOICE_EFFECT:  # a held note is much like its own reverberation
                    at_its_level = False
                if (name.bus or at_its_level) and not self._named_apart(index, part):
                    is_lead = self.tracks[part].role == LEAD
                    self._set(
                        part, LEAD_IN_VOICE if is_lead else UNUSED, f"it is in {self.tracks[index].label}"
                    )
