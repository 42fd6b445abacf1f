"""New songs from old stems. Their variety decides what the networks can hear."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.synthesis.accompaniment import play
from sfmodel.synthesis.score import compose
from sfmodel.training.augment.effects import Effects, Random, at_level, panned, rms, saturated
from sfmodel.training.augment.solos import solo
from sfmodel.training.augment.stems import SourceStems
from sfmodel.training.augment.voices import (
    SECONDS,
    TIMES,
    held,
    passage,
    produced,
    recorded_voice,
    synthetic_voice,
)

LONG_NOTES = 0.17
"""The share of voices that hold their notes. With none, opera is taken for a solo."""
SOLOS = {"song": 0.15, "band": 0.55, "voice": 0.15}
"""The chance of an instrumental lead, by the kind of remix. With none, a guitar's solo is taken for singing."""


@dataclass(frozen=True, eq=False)
class Remix:
    """Two stems (channels, n), and what is sung in them."""

    voice: np.ndarray
    accompaniment: np.ndarray
    melody: Melody
    rate: int
    recorded_at: int
    """The rate of the voice's recording, if that is lower. A voice without a top must not teach that none has one."""

    def mastered(self, rng: Random) -> np.ndarray:
        """Their sum, perhaps compressed, limited or coded."""
        effects, mix = Effects(self.rate, rng), self.voice + self.accompaniment
        if rng.random() < 0.3:
            mix = saturated(effects.compressed(mix), rng.uniform(0.1, 0.5))
        if rng.random() < 0.1:
            mix = effects.through_codec(mix)
        return np.ascontiguousarray(mix, np.float32)


@dataclass(frozen=True, eq=False)
class Augmenter:
    """Mixes the voices of `stems` with their own bands or others', and with rendered `bands` and `leads`."""

    stems: Sequence[SourceStems]
    accompaniments: Sequence[np.ndarray] = ()
    leads: Sequence[np.ndarray] = ()
    rate: int = RATE

    def remix(self, rng: Random, register: float | None = None) -> Remix:
        """Six random seconds, in mono or stereo. `register` moves the voice to about that MIDI number."""
        effects, stem, own, recorded_at = Effects(self.rate, rng), self._pick(rng, sung=True), None, self.rate
        long = rng.random() < LONG_NOTES
        if long and register is None and rng.random() < 0.6:
            register = rng.uniform(64, 79)
        if stem is None or rng.random() < (0.1 if register is None else 0.4):
            (voice, melody), recorded_at = synthetic_voice(effects, register), 16000
        else:
            (voice, melody, own), recorded_at = recorded_voice(effects, stem, register), stem.recorded_at
        if long:
            (voice, melody), own = held(effects, voice, melody), None
        accompaniment, kind = (
            self._band(effects, own),
            str(rng.choice(["song", "band", "voice"], p=[0.72, 0.23, 0.05])),
        )
        lead = self._lead(effects, None if long else melody) if rng.random() < SOLOS[kind] else None
        if lead is not None and kind == "song" and rng.random() < 0.6:  # they take turns
            turn = (TIMES < rng.uniform(1.5, SECONDS - 1.5)) ^ (rng.random() < 0.5)
            gain = np.interp(
                np.arange(voice.shape[1]) / self.rate, TIMES, uniform_filter1d(1.0 * turn, 7)
            ).astype(np.float32)
            voice, melody = voice * gain, Melody(TIMES, melody.f0, melody.voiced & turn)
            accompaniment = accompaniment + at_level(
                produced(effects, lead), accompaniment, rng.uniform(-7, 4)
            ) * (1 - gain)
        elif lead is not None:
            accompaniment = accompaniment + at_level(
                produced(effects, lead),
                accompaniment,
                rng.uniform(-8, 8) if kind == "band" else rng.uniform(-14, -4),
            )
        voice = produced(effects, voice)
        if kind == "band" or not melody.voiced.any():
            voice, melody = 0 * accompaniment, Melody(TIMES, 0 * TIMES, 0 * TIMES)
        else:
            sung = voice[:, melody.at(np.arange(voice.shape[1]) / self.rate).voiced]
            accompaniment = at_level(
                accompaniment, sung, -(rng.uniform(25, 60) if kind == "voice" else _balance(rng))
            )
        voice, accompaniment = np.broadcast_arrays(voice, accompaniment)
        if rng.random() < 0.45:
            voice, accompaniment = (
                voice.mean(axis=0, keepdims=True),
                accompaniment.mean(axis=0, keepdims=True),
            )
        return Remix(voice, accompaniment, melody, self.rate, min(recorded_at, self.rate))

    def _pick(self, rng: Random, *, sung: bool) -> SourceStems | None:
        """An artist with much music is picked more often, but far less than in proportion."""
        found = [stem for stem in self.stems if stem.voice is not None or not sung]
        seconds: Counter[str] = Counter()
        for stem in found:
            seconds[stem.artist] += stem.accompaniment.shape[1]
        odds = np.array([stem.accompaniment.shape[1] / seconds[stem.artist] ** 0.6 for stem in found])
        return found[rng.choice(len(found), p=odds / odds.sum())] if found else None

    def _lead(self, effects: Effects, sung: Melody | None) -> np.ndarray:
        """An instrument's solo, which will be produced as a voice is, so that production tells nothing."""
        if len(self.leads) and effects.rng.random() < 0.35:
            lead = _excerpt(
                effects, self.leads[effects.rng.choice(len(self.leads))], int(effects.rng.integers(-2, 3))
            )
            return lead.mean(axis=0, keepdims=True)
        return solo(effects, sung)

    def _band(self, effects: Effects, own: np.ndarray | None) -> np.ndarray:
        rng, accompaniment = effects.rng, self._other_band(effects) if own is None else own
        if rng.random() < 0.3:  # a denser one
            accompaniment = accompaniment + at_level(
                self._other_band(effects), accompaniment, rng.uniform(-10, 0)
            )
        if rms(accompaniment[0] - accompaniment[-1]) < 0.03 * rms(accompaniment):  # a mono band gets a stage
            wide = effects.equalised(effects.second_take(accompaniment), low_cut=150)
            accompaniment = accompaniment + at_level(wide, accompaniment, rng.uniform(-16, -2)) * np.array(
                [[1], [-1]], np.float32
            )
        accompaniment = effects.equalised(accompaniment, rng.normal(0.3, 1.2))
        if rng.random() < 0.15:
            accompaniment = saturated(accompaniment, rng.uniform(0.5, 3))
        return accompaniment[::-1] if rng.random() < 0.5 else accompaniment

    def _other_band(self, effects: Effects) -> np.ndarray:
        rng = effects.rng
        stem, choice = self._pick(rng, sung=False), rng.random()
        if len(self.accompaniments) and (choice < 0.45 or stem is None):
            return _excerpt(
                effects, self.accompaniments[rng.choice(len(self.accompaniments))], rng.uniform(-2, 4)
            )
        if stem is None or choice > 0.97:
            parts = play(
                compose(SECONDS, 60, rng),
                int(rng.integers(10**6, 2**31)),
                self.rate,
                SECONDS * self.rate,
                rng,
            )
            return np.array([panned(part[None], rng.uniform(-0.7, 0.7)) for part in parts], np.float32).sum(
                axis=0
            )
        return _excerpt(effects, stem.accompaniment, rng.uniform(-5, 7))


def _balance(rng: Random) -> float:
    """The dB of the voice over the band while it sings: mostly as on a record, and sometimes as in karaoke."""
    return float(rng.choice([rng.uniform(-9, 3), rng.uniform(-4, 12)], p=[0.7, 0.3]))


def _excerpt(effects: Effects, sound: np.ndarray, semitones: float) -> np.ndarray:
    """From a random place, and round again if the sound is too short."""
    needed = int(SECONDS * effects.rate * 2 ** (semitones / 12)) + 1
    if sound.shape[1] < needed:
        sound = np.tile(sound, needed // sound.shape[1] + 1)
    return passage(effects, sound, int(effects.rng.integers(sound.shape[1] - needed + 1)), semitones)
