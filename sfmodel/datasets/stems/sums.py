"""Which tracks of a song hold which others, found from their sound.

A track is regressed on the others by non-negative least squares, with one gain for each track in each octave, after
its delay and polarity are found by cross-correlation. The gains absorb level and equalisation. Compression, limiting
and lossy coding leave a small residual. The gains may not be negative, since otherwise a voice would be explained as
the mix minus the accompaniment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy.optimize import nnls

RATE = 6000
"""Tracks are compared in mono at this rate in Hz."""
MAX_DELAY = 10.0
"""The most seconds by which a mix may be early or late."""
_EDGES = (30, 94, 188, 375, 750, 1500, 2800)  # Hz
_TAIL = (0.005, 0.4)  # the delays in seconds at which reverberation and echoes are looked for


@dataclass(frozen=True)
class Regression:
    """How far a track is a sum of others.

    Attributes
    ----------
    explained : float
        The share of its energy that the others explain, from 0 to 1.
    shares, gains : dict of float
        For each track that clearly contributes, by its index: its share of that energy, and its gain.
    overlap : float
        The energy of the sum over the sum of its parts' energies, minus 1. It is near 0 if they are unrelated.
    """

    explained: float
    shares: dict[int, float]
    gains: dict[int, float]
    overlap: float


class TrackSpectra:
    """The spectra of one song's tracks, which are given as mono signals at `RATE`."""

    def __init__(self, signals: Sequence[np.ndarray]) -> None:
        longest = max(len(signal) for signal in signals)
        self._reach = max(2, min(round(MAX_DELAY * RATE), longest // 2))
        self._length = scipy.fft.next_fast_len(longest + self._reach + RATE // 2, real=True)
        edges = [round(hz / RATE * self._length) for hz in _EDGES]
        self._bands = [slice(low, high) for low, high in pairwise(edges)]
        self._spectra = np.zeros((len(signals), edges[-1]), np.complex64)
        self.levels = np.zeros(len(signals))
        """The root of each track's energy. The spectra are divided by it."""
        for index, signal in enumerate(signals):
            spectrum = scipy.fft.rfft(signal, self._length)[edges[0] : edges[-1]]
            self.levels[index] = np.sqrt(np.sum(np.abs(spectrum).astype(float) ** 2))
            self._spectra[index, edges[0] :] = spectrum / float(max(self.levels[index], 1e-20))
        self._gram = self._products(self._spectra)

    def _products(self, spectra: np.ndarray) -> np.ndarray:
        """(band, track, spectrum): the inner product of each track with each of `spectra`."""
        ours, theirs = self._spectra.view(np.float32), spectra.view(np.float32)
        columns = [slice(2 * band.start, 2 * band.stop) for band in self._bands]
        return np.array([ours[:, part] @ theirs[:, part].T for part in columns], float)

    def regress(self, target: int, others: Sequence[int]) -> Regression:
        """Explain one track by others, as it is and at its likeliest delay, and return the better result."""
        if not others:
            return Regression(0.0, {}, {}, 0.0)
        products = [self._gram[:, :, target], -self._gram[:, :, target]]
        delay, sign = self._delay(target, others)
        if abs(delay) > 0.05:
            angles = np.arange(self._spectra.shape[1]) * (2 * np.pi * delay / self._length)
            advanced = self._spectra[target] * (sign * np.exp(1j * angles)).astype(np.complex64)
            products.append(self._products(advanced[None])[:, :, 0])
        results = [self._solve(target, list(others), one[:, others]) for one in products]
        return max(results, key=lambda result: result.explained)

    def _solve(self, target: int, others: list[int], products: np.ndarray) -> Regression:
        """Non-negative least squares in each band, from the normal equations."""
        explained, energies = 0.0, np.zeros(len(others))
        for gram, product in zip(self._gram[:, others][:, :, others], products, strict=True):
            # The ridge keeps a track that has almost nothing in this band from getting a huge gain.
            root = np.linalg.cholesky(gram + 1e-4 * np.diag(np.diag(gram)) + 1e-5 * np.eye(len(others)))
            gains = nnls(root.T, np.linalg.solve(root, product), maxiter=100 * len(others))[0]
            explained += 2 * gains @ product - gains @ gram @ gains
            energies += gains**2 * np.diag(gram)
        least = max(1e-4, 0.05 * (1 - explained))  # a smaller share could be chance, given the residual
        shares = {index: float(share) for index, share in zip(others, energies, strict=True) if share > least}
        levels = self.levels
        found = {index: float(share**0.5 * levels[target] / levels[index]) for index, share in shares.items()}
        return Regression(float(explained), shares, found, float(explained / max(energies.sum(), 1e-9) - 1))

    def _cross_spectrum(self, target: int, others: Sequence[int]) -> np.ndarray:
        """Of a track with the sum of others."""
        weights = np.zeros(len(self._spectra), np.complex64)
        weights[list(others)] = 1
        return self._spectra[target] * (weights @ self._spectra).conj()

    def _correlation(self, target: int, others: Sequence[int]) -> np.ndarray:
        """The circular cross-correlation of a track with the sum of others. Each octave is partly whitened."""
        cross = self._cross_spectrum(target, others)
        for band in self._bands:
            cross[band] /= np.sqrt(np.abs(cross[band]).mean()) + np.float32(1e-15)
        return scipy.fft.irfft(cross, self._length)

    def _delay(self, target: int, others: Sequence[int]) -> tuple[float, float]:
        """By how many samples a track is later than the sum of others, and its polarity."""
        correlation = self._correlation(target, others)
        lags = np.arange(-self._reach, self._reach + 1)
        lag = int(lags[np.abs(correlation[lags]).argmax()])
        before, at, after = correlation[[lag - 1, lag, lag + 1]].tolist()
        curvature = before - 2 * at + after
        return lag + ((before - after) / curvature / 2 if curvature else 0.0), -1.0 if at < 0 else 1.0

    def follows(self, target: int, others: Sequence[int]) -> float:
        """How many times more a track is correlated with the recent past of others than with their near future.

        It is about 1 for musicians who play together, and far more for the others' reverberation or echo.
        """
        if not others:
            return 1.0
        cross = self._cross_spectrum(target, others)
        cross /= np.abs(cross) + np.float32(1e-3) * np.abs(cross).mean() + np.float32(1e-25)
        correlation = scipy.fft.irfft(cross, self._length).astype(float)
        lags = np.arange(round(_TAIL[0] * RATE), round(_TAIL[1] * RATE))
        return float(np.sum(correlation[lags] ** 2) / (np.sum(correlation[-lags] ** 2) + 1e-30))
