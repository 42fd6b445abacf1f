"""New songs from old stems. Their variety decides what the network can hear."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.synthesis.band import play
from sfmodel.synthesis.score import compose
from sfmodel.synthesis.voice import CONTROL_RATE, SINGERS, sing
from sfmodel.training import effects as fx
from sfmodel.training.stems import Material

LENGTH = 6 * RATE
_TIMES = np.arange(0, LENGTH / RATE, 0.005)


@dataclass(frozen=True, eq=False)
class Remix:
    """Samples (channels, n) at 11025 Hz, and what is sung in them."""

    samples: np.ndarray
    melody: Melody


@dataclass(frozen=True, eq=False)
class Studio:
    """Mixes the voices of `stems` with their own bands or others', and with rendered `bands` and `leads`."""

    stems: Sequence[Material]
    bands: Sequence[np.ndarray] = ()
    leads: Sequence[np.ndarray] = ()

    def remix(self, rng: fx.Random, register: float | None = None) -> Remix:
        """Six random seconds. `register` moves the voice to about that MIDI number."""
        voice, melody, own = self._voice(rng, register)
        band = self._band(rng, own)
        kind = rng.choice(["song", "band", "voice"], p=[0.8, 0.14, 0.06])
        if len(self.leads) and rng.random() < (0.6 if kind == "band" else 0.12):
            lead = fx.equalised(
                _excerpt(self.leads[rng.choice(len(self.leads))], rng, int(rng.integers(-2, 3))), rng
            )
            band = band + fx.at_level(
                lead, band, rng.uniform(-6, 8) if kind == "band" else rng.uniform(-12, -2)
            )
        if kind == "band" or not melody.voiced.any():
            return Remix(_mastered(band, rng), Melody(_TIMES, 0 * _TIMES, 0 * _TIMES))
        decibels = (
            rng.uniform(25, 60)
            if kind == "voice"
            else rng.choice([rng.uniform(-9, 3), rng.uniform(-4, 12)], p=[0.7, 0.3])
        )
        sung = voice[:, melody.at(np.arange(LENGTH) / RATE).voiced]
        return Remix(_mastered(voice + fx.at_level(band, sung, -decibels), rng), melody)

    def _pick(self, rng: fx.Random, *, sung: bool) -> Material | None:
        """An artist with much music is picked more often, but far less than in proportion."""
        found = [stem for stem in self.stems if stem.voice is not None or not sung]
        seconds: Counter[str] = Counter()
        for stem in found:
            seconds[stem.artist] += stem.band.shape[1]
        odds = np.array([stem.band.shape[1] / seconds[stem.artist] ** 0.6 for stem in found])
        return found[rng.choice(len(found), p=odds / odds.sum())] if found else None

    def _voice(self, rng: fx.Random, register: float | None) -> tuple[np.ndarray, Melody, np.ndarray | None]:
        """A produced voice, its melody, and the band that it was sung with if they still fit together."""
        stem, own = self._pick(rng, sung=True), None
        if stem is None or rng.random() < (0.1 if register is None else 0.4):
            voice, melody = _synthetic_voice(rng, register)
            return _produced(voice, rng), melody, None
        assert stem.voice is not None and stem.melody is not None
        sung = np.flatnonzero(stem.melody.voiced)
        shift = rng.choice([rng.normal(0, 2), rng.uniform(-5, 10)], p=[0.75, 0.25])
        if register is not None:
            shift = float(np.clip(register - np.median(hz_to_midi(stem.melody.f0[sung])), -19, 22))
        speed = 2 ** (shift / 12)
        start = stem.melody.times[rng.choice(sung)] - speed * rng.uniform(0, LENGTH / RATE)
        first = int(np.clip(start * RATE, -RATE, max(0, stem.voice.shape[1] - LENGTH * speed)))
        voice, band = (_from(sound, first, shift) for sound in (stem.voice, stem.band))
        at = first / RATE + _TIMES * speed
        found = stem.melody.at(at) if first >= 0 else _late(stem.melody, at)
        melody = Melody(_TIMES, found.f0 * speed, found.voiced)
        if rng.random() < 0.6 or abs(shift) > 5:
            voice = fx.with_formants_moved(voice, rng.normal(0, 1.5) - shift * rng.uniform(0.4, 0.9))
        if (style := rng.random()) < 0.2 and melody.voiced.any():
            voice, melody = _retuned(voice, melody, rng, spoken=style < 0.1)
        elif (
            rng.random() < 0.6
            and first >= 0
            and abs(shift) < 6
            and first + LENGTH * speed <= stem.band.shape[1] + RATE
        ):
            own = band
        return _produced(voice, rng), melody, own

    def _band(self, rng: fx.Random, own: np.ndarray | None) -> np.ndarray:
        band = self._other_band(rng) if own is None else own
        if rng.random() < 0.3:  # a denser one
            band = band + fx.at_level(self._other_band(rng), band, rng.uniform(-10, 0))
        if fx.rms(band[0] - band[-1]) < 0.03 * fx.rms(band):  # a mono band gets a stage
            wide = fx.equalised(fx.second_take(band, rng), rng, low_cut=150)
            band = band + fx.at_level(wide, band, rng.uniform(-16, -2)) * np.array([[1], [-1]], np.float32)
        band = fx.equalised(band, rng, rng.normal(0.3, 1.2))
        if rng.random() < 0.15:
            band = fx.saturated(band, rng.uniform(0.5, 3))
        return band[::-1] if rng.random() < 0.5 else band

    def _other_band(self, rng: fx.Random) -> np.ndarray:
        stem, choice = self._pick(rng, sung=False), rng.random()
        if len(self.bands) and (choice < 0.45 or stem is None):
            return _excerpt(self.bands[rng.choice(len(self.bands))], rng, rng.uniform(-2, 4))
        if stem is None or choice > 0.97:
            parts = play(compose(LENGTH / RATE, 60, rng), int(rng.integers(10**6, 2**31)), RATE, LENGTH, rng)
            return np.array(
                [fx.panned(part[None], rng.uniform(-0.7, 0.7)) for part in parts], np.float32
            ).sum(axis=0)
        return _excerpt(stem.band, rng, rng.uniform(-4, 4))


def _late(melody: Melody, times: np.ndarray) -> Melody:
    """The melody at times that begin before 0."""
    return Melody(melody.times - times[0], melody.f0, melody.voiced).at(times - times[0])


def _from(sound: np.ndarray, first: int, semitones: float) -> np.ndarray:
    part = sound[:, max(first, 0) : max(first + int(LENGTH * 2 ** (semitones / 12)) + 1, 1)]
    return fx.fitted(fx.sped(np.pad(part, ((0, 0), (max(-first, 0), 0))), semitones), LENGTH)


def _excerpt(sound: np.ndarray, rng: fx.Random, semitones: float) -> np.ndarray:
    """From a random place, and round again if the sound is too short."""
    needed = int(LENGTH * 2 ** (semitones / 12)) + 1
    if sound.shape[1] < needed:
        sound = np.tile(sound, needed // sound.shape[1] + 1)
    return _from(sound, int(rng.integers(sound.shape[1] - needed + 1)), semitones)


def _synthetic_voice(rng: fx.Random, register: float | None) -> tuple[np.ndarray, Melody]:
    singer = SINGERS[str(rng.choice(list(SINGERS)))]
    singer = replace(
        singer,
        centre=singer.centre + rng.uniform(-5, 8) if register is None else register,
        tract=singer.tract * rng.uniform(0.92, 1.12),
        open_quotient=rng.uniform(0.3, 0.8),
        tilt=singer.tilt * 2 ** rng.uniform(-2, 1),
        vibrato=(rng.uniform(4.5, 7), singer.vibrato[1] * rng.uniform(0.3, 2.5)),
    )
    score = compose(LENGTH / RATE, singer.centre, rng)
    sound, f0 = sing(score, singer, RATE, LENGTH, rng, rng.choice([0, 0.3, 1, 1]))
    return sound[None].astype(np.float32), Melody(np.arange(len(f0)) / CONTROL_RATE, f0, f0 > 0).at(_TIMES)


def _retuned(voice: np.ndarray, melody: Melody, rng: fx.Random, *, spoken: bool) -> tuple[np.ndarray, Melody]:
    """Pitch-corrected, or sliding about as in speech and rap: both by playing at a changing speed."""
    pitch = np.interp(_TIMES, _TIMES[melody.voiced], hz_to_midi(melody.f0[melody.voiced]))
    if spoken:
        target = np.median(pitch) + rng.uniform(1, 2.5) * fx.wander(len(pitch), rng.uniform(20, 45), rng)
    else:
        target = np.rint(median_filter(pitch, 41))
    speed = 2 ** (uniform_filter1d((target - pitch).clip(-5, 5), 3) / 12)
    played = np.concatenate([[0], np.cumsum(0.005 / speed)[:-1]])  # when each frame is now heard
    positions = np.interp(np.arange(LENGTH) / RATE, played, _TIMES, right=2 * LENGTH / RATE) * RATE
    return fx.read_at(voice, positions), Melody(played, melody.f0 * speed, melody.voiced).at(_TIMES)


def _produced(voice: np.ndarray, rng: fx.Random) -> np.ndarray:
    """In stereo. What is added is no part of the melody: neither a harmony nor a room's tail counts as sung."""
    if rng.random() < 0.15:
        voice = fx.roughened(voice, rng)
    voice = fx.equalised(voice, rng, rng.normal(1, 1.5), low_cut=40 * 2 ** rng.uniform(0, 2.7))
    if rng.random() < 0.6:
        voice = fx.compressed(voice, rng)
    if rng.random() < 0.15:
        voice = fx.saturated(voice, rng.uniform(0.3, 1.5))
    dry = voice
    voice = fx.panned(voice, rng.choice([0, rng.normal(0, 0.15), rng.uniform(-1, 1)], p=[0.72, 0.2, 0.08]))
    if rng.random() < 0.25:
        for side in (-1, 1)[: rng.integers(1, 3)]:
            voice = voice + fx.at_level(
                fx.panned(fx.second_take(dry, rng), side * rng.random()), dry, rng.uniform(-10, 0)
            )
    if rng.random() < 0.2:
        for interval in rng.choice([-12, -5, -4, -3, 3, 4, 5, 7, 12], rng.integers(1, 3)):
            harmony = fx.second_take(fx.transposed(dry, interval), rng)
            voice = voice + fx.at_level(fx.panned(harmony, rng.uniform(-0.9, 0.9)), dry, rng.uniform(-15, -5))
    if rng.random() < 0.6:
        voice = voice + fx.at_level(fx.reverberation(voice, rng), voice, rng.uniform(-20, -3))
    return voice


def _mastered(mix: np.ndarray, rng: fx.Random) -> np.ndarray:
    if rng.random() < 0.45:
        mix = mix.mean(axis=0, keepdims=True)
    if rng.random() < 0.3:
        mix = fx.saturated(fx.compressed(mix, rng), rng.uniform(0.1, 0.5))
    if rng.random() < 0.1:
        mix = fx.through_codec(mix, rng)
    return np.ascontiguousarray(mix, np.float32)
