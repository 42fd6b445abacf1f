"""Random remixes of stems. The networks generalise only as far as these vary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.synthesis.accompaniment import play
from sfmodel.synthesis.score import compose
from sfmodel.training.augment.effects import Effects, Random, at_level, pan, rms, saturate
from sfmodel.training.augment.solos import solo
from sfmodel.training.augment.stems import SourceStems
from sfmodel.training.augment.voices import (
    SECONDS,
    TIMES,
    apply_vocal_effects,
    lengthen_notes,
    passage,
    recorded_voice,
    synthetic_voice,
)

LONG_NOTES = 0.17
"""The share of voices whose notes are lengthened. Without them, the network takes opera for an instrument."""
SOLOS = {"song": 0.15, "band": 0.55, "voice": 0.15}
"""The probability of an instrumental lead in a whole song, in an accompaniment alone (`"band"`), and beside a
nearly unaccompanied voice. Without such leads, the network takes a guitar solo for singing."""


@dataclass(frozen=True, eq=False)
class Remix:
    """The two stems of a six-second training mixture, with its true melody.

    Attributes
    ----------
    voice, accompaniment : array, (channels, samples)
        Both are mono or both are stereo. The voice of an instrumental is zero.
    melody : Melody
        The voice's pitch every 5 ms.
    rate : int
        The sample rate in Hz.
    recorded_at : int
        The sample rate of the voice's recording in Hz, or `rate` if that is lower. The mask's examples resample
        the whole remix to it, or the network would learn that voices have no high frequencies.
    """

    voice: np.ndarray
    accompaniment: np.ndarray
    melody: Melody
    rate: int
    recorded_at: int

    def mastered(self, rng: Random) -> np.ndarray:
        """Add the stems, and sometimes compress and limit the sum, or encode it as MP3.

        Parameters
        ----------
        rng : numpy.random.Generator
            Chooses the effects and their settings.

        Returns
        -------
        array of float32, (channels, samples)
            The mixture.
        """
        effects = Effects(self.rate, rng)
        mix = self.voice + self.accompaniment
        if rng.random() < 0.3:
            mix = saturate(effects.compress(mix), rng.uniform(0.1, 0.5))
        if rng.random() < 0.1:
            mix = effects.through_codec(mix)
        return np.ascontiguousarray(mix, np.float32)


@dataclass(frozen=True, eq=False)
class Augmenter:
    """Makes training mixtures by changing voices and accompaniments at random, and mixing them.

    Parameters
    ----------
    stems : list of SourceStems
        The recordings to remix, from `load_stems`. If there are none, all sounds are synthesised.
    accompaniments : list of arrays, each (channels, samples)
        More accompaniments, such as those that `backings.render` makes.
    leads : list of arrays, each (channels, samples)
        Instruments that play a tune. They are added to the accompaniment, and never labelled as melody.
    rate : int
        The sample rate in Hz of all these and of the remixes, a multiple of 11025.

    Examples
    --------
    >>> remix = Augmenter(stems=[]).remix(np.random.default_rng(0))
    >>> remix.voice.shape[1] / remix.rate
    6.0
    """

    stems: Sequence[SourceStems]
    accompaniments: Sequence[np.ndarray] = ()
    leads: Sequence[np.ndarray] = ()
    rate: int = RATE

    def remix(self, rng: Random, register: float | None = None) -> Remix:
        """Make one random remix of six seconds, in mono or stereo.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of every random choice. The same state gives the same remix.
        register : float, optional
            A MIDI note number. The voice is transposed so that its median pitch is near it.

        Returns
        -------
        Remix
            The two stems and the true melody.
        """
        effects = Effects(self.rate, rng)
        stem = self._choose_stems(rng, sung=True)
        long_notes = rng.random() < LONG_NOTES
        if long_notes and register is None and rng.random() < 0.6:
            register = rng.uniform(64, 79)

        synthetic_share = 0.1 if register is None else 0.4
        if stem is None or rng.random() < synthetic_share:
            voice, melody = synthetic_voice(effects, register)
            own_accompaniment = None
            recorded_at = 16000
        else:
            voice, melody, own_accompaniment = recorded_voice(effects, stem, register)
            recorded_at = stem.recorded_at
        if long_notes:
            voice, melody = lengthen_notes(effects, voice, melody)
            own_accompaniment = None  # it is no longer in time with the voice

        accompaniment = self._accompaniment(effects, own_accompaniment)
        kind = str(rng.choice(["song", "band", "voice"], p=[0.72, 0.23, 0.05]))
        if rng.random() < SOLOS[kind]:
            lead = self._lead(effects, None if long_notes else melody)
            lead_gain: np.ndarray | float = 1.0
            if kind == "song" and rng.random() < 0.6:
                voice, melody, lead_gain = _take_turns(effects, voice, melody)
                lead_decibels = (-7, 4)
            elif kind == "band":
                lead_decibels = (-8, 8)
            else:
                lead_decibels = (-14, -4)
            # The lead gets a voice's effects, so that the network cannot tell the two apart by their effects.
            lead = apply_vocal_effects(effects, lead)
            lead = at_level(lead, accompaniment, rng.uniform(*lead_decibels))
            accompaniment = accompaniment + lead * lead_gain

        voice = apply_vocal_effects(effects, voice)
        if kind == "band" or not melody.voiced.any():
            voice = 0 * accompaniment
            melody = Melody(TIMES, np.zeros_like(TIMES), np.zeros_like(TIMES))
        else:
            is_sung = melody.at(np.arange(voice.shape[1]) / self.rate).voiced
            voice_decibels = rng.uniform(25, 60) if kind == "voice" else _voice_level(rng)
            accompaniment = at_level(accompaniment, voice[:, is_sung], -voice_decibels)

        voice, accompaniment = np.broadcast_arrays(voice, accompaniment)
        if rng.random() < 0.45:
            voice = voice.mean(axis=0, keepdims=True)
            accompaniment = accompaniment.mean(axis=0, keepdims=True)
        return Remix(voice, accompaniment, melody, self.rate, min(recorded_at, self.rate))

    def _choose_stems(self, rng: Random, *, sung: bool) -> SourceStems | None:
        """Choose a recording. An artist's probability grows as the 0.4th power of their total duration."""
        candidates = [stem for stem in self.stems if stem.voice is not None or not sung]
        if not candidates:
            return None
        artist_samples: Counter[str] = Counter()
        for stem in candidates:
            artist_samples[stem.artist] += stem.accompaniment.shape[1]
        weights = np.array(
            [stem.accompaniment.shape[1] / artist_samples[stem.artist] ** 0.6 for stem in candidates]
        )
        return candidates[rng.choice(len(candidates), p=weights / weights.sum())]

    def _lead(self, effects: Effects, sung: Melody | None) -> np.ndarray:
        """A mono instrumental solo: one of `leads`, or a synthetic one that may follow the `sung` melody."""
        rng = effects.rng
        if len(self.leads) and rng.random() < 0.35:
            lead = self.leads[rng.choice(len(self.leads))]
            semitones = int(rng.integers(-2, 3))
            return _random_passage(effects, lead, semitones).mean(axis=0, keepdims=True)
        return solo(effects, sung)

    def _accompaniment(self, effects: Effects, own: np.ndarray | None) -> np.ndarray:
        """The voice's `own` accompaniment, or else a random one, with random effects."""
        rng = effects.rng
        sound = self._random_accompaniment(effects) if own is None else own
        if rng.random() < 0.3:  # add a second one, for a denser texture
            sound = sound + at_level(self._random_accompaniment(effects), sound, rng.uniform(-10, 0))
        if rms(sound[0] - sound[-1]) < 0.03 * rms(sound):  # widen a mono accompaniment to stereo
            side = effects.equalise(effects.second_take(sound), low_cut=150)
            side = at_level(side, sound, rng.uniform(-16, -2))
            sound = sound + side * np.array([[1], [-1]], np.float32)
        sound = effects.equalise(sound, rng.normal(0.3, 1.2))
        if rng.random() < 0.15:
            sound = saturate(sound, rng.uniform(0.5, 3))
        if rng.random() < 0.5:  # swap left and right
            sound = sound[::-1]
        return sound

    def _random_accompaniment(self, effects: Effects) -> np.ndarray:
        """A passage of one of `accompaniments`, of a synthetic accompaniment, or of a recorded one."""
        rng = effects.rng
        stem = self._choose_stems(rng, sung=False)
        choice = rng.random()
        if len(self.accompaniments) and (choice < 0.45 or stem is None):
            rendered = self.accompaniments[rng.choice(len(self.accompaniments))]
            return _random_passage(effects, rendered, rng.uniform(-2, 4))
        if stem is None or choice > 0.97:
            score = compose(SECONDS, 60, rng)
            parts = play(score, int(rng.integers(10**6, 2**31)), self.rate, SECONDS * self.rate, rng)
            panned = [pan(part[None], rng.uniform(-0.7, 0.7)) for part in parts]
            return np.array(panned, np.float32).sum(axis=0)
        return _random_passage(effects, stem.accompaniment, rng.uniform(-5, 7))


def _take_turns(effects: Effects, voice: np.ndarray, melody: Melody) -> tuple[np.ndarray, Melody, np.ndarray]:
    """Silence the voice before or after a random time. Also return the gain of a lead that plays there instead."""
    voice_turn = TIMES < effects.rng.uniform(1.5, SECONDS - 1.5)
    if effects.rng.random() < 0.5:
        voice_turn = ~voice_turn
    fade = uniform_filter1d(voice_turn.astype(float), 7)
    gain = np.interp(np.arange(voice.shape[1]) / effects.rate, TIMES, fade).astype(np.float32)
    return voice * gain, Melody(TIMES, melody.f0, melody.voiced & voice_turn), 1 - gain


def _voice_level(rng: Random) -> float:
    """The voice-to-accompaniment ratio in dB: usually that of a produced song, and sometimes that of karaoke."""
    produced = rng.uniform(-9, 3)
    karaoke = rng.uniform(-4, 12)
    return float(rng.choice([produced, karaoke], p=[0.7, 0.3]))


def _random_passage(effects: Effects, sound: np.ndarray, semitones: float) -> np.ndarray:
    """A transposed passage from a random place in a sound, which is looped if it is too short."""
    needed = int(SECONDS * effects.rate * 2 ** (semitones / 12)) + 1
    if sound.shape[1] < needed:
        sound = np.tile(sound, needed // sound.shape[1] + 1)
    first = int(effects.rng.integers(sound.shape[1] - needed + 1))
    return passage(effects, sound, first, semitones)
