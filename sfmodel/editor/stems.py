"""Stems that follow the corrections. Only a passage whose pitch track has changed is separated again."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from sfmodel.audio import Audio
from sfmodel.audio.channels import downmix
from sfmodel.audio.stream import CHUNK, Stream
from sfmodel.melody.contour import Melody
from sfmodel.polyphony.parts import separate_voices
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.files import naming_the_cause
from sfmodel.separation.stems import separate

REACH = 0.5  # seconds: a change of the pitch track alters the stems this far to either side
FADE = 0.1  # seconds, beyond that reach, over which a new passage is cross-faded in
CONTEXT = 1.0  # seconds, at least, of the song to either side of a passage that is separated
SHORTEST_EXCERPT = 8.0  # seconds: the fit learns the accompaniment from the excerpt alone
LONGEST_PASSAGE = 360.0  # seconds that are separated at once, which bounds the memory
MUTE_FADE = 0.02  # seconds in which the voice fades out before a passage that is marked as not sung
PLAYBACK_RATE = 44100


@dataclass(frozen=True, eq=False)
class Guide:
    """All that the stems depend on: one or two `melodies` on the same frames, and what the user has marked.

    `unsung` (voice, N) has the frames that are marked as not sung, in which that voice's stem is silent.
    """

    melodies: Sequence[Melody]
    unsung: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """(N,): the seconds of each frame."""
        return self.melodies[0].times

    @property
    def pitch_tracks(self) -> np.ndarray:
        """(voice, N): Hz, negative where unvoiced."""
        return np.array([melody.signed_f0 for melody in self.melodies])


def separated_voices(excerpt: Audio, melodies: Sequence[Melody], progress: Progress | None) -> np.ndarray:
    """(voice, channel, n): the voices of an excerpt. This is the editor's only call of the separation."""
    if len(melodies) > 1:
        parts = separate_voices(excerpt, list(melodies), progress=progress)
        return np.array([voice.samples for voice in parts.voices])
    # The network decides where there is singing. `SongStems.read` mutes what the user has marked as not sung.
    return separate(excerpt, melodies[0], progress=progress, gate=False).voice.samples[None]


class SongStems:
    """A song and its voices, in files in the folder `scratch`. The accompaniment is the song less its voices.

    One thread may `update` while others read.
    """

    def __init__(self, stream: Stream, scratch: Path) -> None:
        self.rate, self._speakers, self._scratch = stream.rate, stream.speakers, scratch
        with naming_the_cause("a working copy of the song"), open(scratch / "mix", "wb") as copy:
            for chunk in stream.chunks():
                copy.write(chunk.T.astype(np.float32).tobytes())
        self._mix = np.memmap(scratch / "mix", np.float32, "r").reshape(-1, stream.channels)
        self.length = len(self._mix)
        self.version = 0  # rises whenever the voices change
        self._voices: list[np.ndarray] = []  # each is (n, channel)
        # The pitch tracks from which the voices were made, NaN where they are not made yet.
        self._made_from: np.ndarray = np.zeros((0, 0))
        self._updating, self._lock = threading.Lock(), threading.Lock()

    def _has_voices_of(self, guide: Guide) -> bool:
        return self._made_from.shape == guide.unsung.shape

    def outdated(self, guide: Guide) -> list[tuple[float, float]]:
        """The passages, in seconds, in which the voices were not made from this guide. Near ones are merged."""
        with self._lock:
            changed = np.ones(len(guide.times), bool)
            if self._has_voices_of(guide):
                changed = (self._made_from != guide.pitch_tracks).any(axis=0)
        times = guide.times[changed]
        if not len(times):
            return []
        groups = np.split(times, np.flatnonzero(np.diff(times) > SHORTEST_EXCERPT / 2) + 1)
        return [(float(group[0]), float(group[-1])) for group in groups]

    def update(self, guide: Guide, progress: Progress | None = None) -> None:
        """Separate each outdated passage again. If `progress` raises an error, the finished passages are kept."""
        while not self._updating.acquire(timeout=0.1):
            if progress:
                progress(0.0)  # this wait for another thread can be cancelled too
        try:
            passages = [
                (float(start), min(float(start) + LONGEST_PASSAGE, last))
                for first, last in self.outdated(guide)
                for start in np.arange(first, last + 1e-6, LONGEST_PASSAGE)
            ]
            work = np.cumsum([0] + [max(stop - start, SHORTEST_EXCERPT) for start, stop in passages])
            for index, (start, stop) in enumerate(passages):
                report = part_of(progress, work[index] / work[-1], work[index + 1] / work[-1])
                self._redo(guide, start, stop, report)
        finally:
            self._updating.release()

    def _sample(self, seconds: float) -> int:
        return min(max(round(seconds * self.rate), 0), self.length)

    def _redo(self, guide: Guide, start: float, stop: float, progress: Progress | None) -> None:
        """Separate an excerpt round the passage, and cross-fade the passage into the voices."""
        seconds = max(stop - start + 2 * (REACH + FADE + CONTEXT), SHORTEST_EXCERPT)
        begin = min((start + stop - seconds) / 2, self.length / self.rate - seconds)
        first = self._sample(begin)
        last = self._sample(first / self.rate + seconds)
        excerpt = Audio(self._mix[first:last].T, self.rate, speakers=self._speakers)
        melodies = [_excerpt_of(melody, first / self.rate, last / self.rate) for melody in guide.melodies]
        voices = separated_voices(excerpt, melodies, progress)

        edges = [start - REACH - FADE, start - REACH, stop + REACH, stop + REACH + FADE]
        with self._lock:
            if not self._has_voices_of(guide):
                self._begin_anew(guide)
            for at in range(self._sample(edges[0]), self._sample(edges[-1]), CHUNK):
                end = min(at + CHUNK, self._sample(edges[-1]))
                share = np.interp(np.arange(at, end) / self.rate, edges, [0, 1, 1, 0]).astype(np.float32)[
                    :, None
                ]
                for kept, new in zip(self._voices, voices, strict=False):
                    kept[at:end] = (1 - share) * kept[at:end] + share * new[:, at - first : end - first].T
            done = (guide.times >= start) & (guide.times <= stop)
            self._made_from[:, done] = guide.pitch_tracks[:, done]
            self.version += 1

    def _begin_anew(self, guide: Guide) -> None:
        self._made_from = np.full(guide.unsung.shape, np.nan)
        while len(self._voices) < len(guide.melodies):
            path = self._scratch / f"voice {len(self._voices) + 1}"
            # The zeros are written out, since a mapped file that finds the disk full ends the process.
            with naming_the_cause("a working copy of the voice"), open(path, "wb") as file:
                for at in range(0, self.length, CHUNK):
                    file.write(bytes(self._mix[at : at + CHUNK].nbytes))
            self._voices.append(np.memmap(path, np.float32, "r+", shape=self._mix.shape))

    def exist(self, guide: Guide) -> bool:
        """Whether the whole song has been separated into the voices of this guide, though perhaps before an edit."""
        with self._lock:
            return self._has_voices_of(guide) and not np.isnan(self._made_from).any()

    def read(self, guide: Guide, first: int, last: int) -> list[np.ndarray]:
        """Some samples (channel, n) of each voice and then of the accompaniment. The stems must `exist`."""
        mix = np.array(self._mix[first:last].T)
        with self._lock:
            voices = [np.array(voice[first:last].T) for voice in self._voices[: len(guide.melodies)]]
        seconds = (first + np.arange(mix.shape[1])) / self.rate
        for voice, unsung in zip(voices, guide.unsung, strict=True):
            voice *= _gate(guide.times, unsung, seconds)
        return [*voices, mix - sum(voices)]

    def pieces(self, guide: Guide, progress: Progress | None = None) -> Iterator[list[np.ndarray]]:
        """All of the stems, as successive results of `read`."""
        for first in range(0, self.length, CHUNK):
            if progress:
                progress(first / self.length)
            yield self.read(guide, first, first + CHUNK)

    def for_playback(self, guide: Guide, stem: int | None, start: int, seconds: int) -> np.ndarray:
        """(n, 2): whole seconds of a stem, or of the song for `None`, as 16-bit stereo at `PLAYBACK_RATE`."""
        margin = (
            0 if self.rate == PLAYBACK_RATE else 1
        )  # seconds, so that resampling leaves no click at a join
        lead = min(margin, start)
        first, last = (start - lead) * self.rate, (start + seconds + margin) * self.rate
        samples = np.array(self._mix[first:last].T) if stem is None else self.read(guide, first, last)[stem]
        if len(samples) != 2:
            samples = np.tile(downmix(samples), (2, 1))
        stereo = np.ascontiguousarray(samples.T)
        if margin:
            stereo = soxr.resample(stereo, self.rate, PLAYBACK_RATE)
        wanted = stereo[lead * PLAYBACK_RATE : (lead + seconds) * PLAYBACK_RATE]
        return np.rint(wanted.clip(-1, 1) * 32767).astype("<i2")


def _excerpt_of(melody: Melody, start: float, stop: float) -> Melody:
    """The frames of a melody from `start` to `stop`, with their times counted from `start`."""
    inside = (melody.times >= start) & (melody.times <= stop)
    return Melody(melody.times[inside] - start, **melody.frames(inside))


def _gate(times: np.ndarray, unsung: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The voice's gain at some seconds: 0 within a frame's step of an `unsung` frame, and 1 a fade further away."""
    marked = times[unsung]
    if not len(marked):
        return np.ones(len(seconds), np.float32)
    following = np.searchsorted(marked, seconds)
    before, after = marked[np.maximum(following - 1, 0)], marked[np.minimum(following, len(marked) - 1)]
    distance = np.minimum(np.abs(seconds - before), np.abs(seconds - after))
    step = times[1] - times[0] if len(times) > 1 else 0.0
    return ((distance - step) / MUTE_FADE).clip(0, 1).astype(np.float32)
