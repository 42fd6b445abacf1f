"""What can be known of the voice, given the mix and the two variances: eqs. (5)-(8) of 2012."""

from dataclasses import dataclass, replace

import numpy as np

from sfmodel.audio.channels import polarities, unit_peak
from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.neural.format1 import is_format_1
from sfmodel.neural.weights import load_weights
from sfmodel.runtime.compute import Progress, single_blas, spread, strips
from sfmodel.separation.bands import Bands
from sfmodel.separation.correction import corrected, mask_input
from sfmodel.separation.refit import refit
from sfmodel.separation.settings import SeparationSettings


def wiener_mask(voice_variance: np.ndarray, accompaniment_variance: np.ndarray) -> np.ndarray:
    """The voice's share of the variance: the gain in eq. (5)."""
    return voice_variance / np.maximum(voice_variance + accompaniment_variance, 1e-35)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the voice's STFT, given the mixture: eqs. (2), (5) and (6) of 2012.

    Parameters
    ----------
    X : complex array, (channel, frequency, frame)
        The mixture's STFT.
    voice_variance, accompaniment_variance : array, (channel, frequency, frame)
        The model's two variances.
    times : array, (frame,)
        Seconds.
    stft : STFT
    scale : float
        The arrays describe the recording divided by this, which keeps their squares within float32 at any gain.

    Examples
    --------
    >>> ones = np.ones((1, 3, 1))
    >>> p = Posterior(8 * ones, 3 * ones, ones, np.zeros(1), STFT(8000, 4, 2, 4))
    >>> float(p.mean.max()), float(p.variance.max())
    (6.0, 0.75)
    """

    X: np.ndarray
    voice_variance: np.ndarray
    accompaniment_variance: np.ndarray
    times: np.ndarray
    stft: STFT
    scale: float = 1.0

    @property
    def mask(self) -> np.ndarray:
        """The Wiener filter, from 0 to 1."""
        return wiener_mask(self.voice_variance, self.accompaniment_variance)

    @property
    def mean(self) -> np.ndarray:
        """The estimate of the voice, eq. (5)."""
        return self.mask * self.X

    @property
    def variance(self) -> np.ndarray:
        """The expected squared error of that estimate, eq. (6)."""
        return self.mask * self.accompaniment_variance

    def polarities(self) -> np.ndarray:
        """(channel,): -1 for a channel that is wired against the others, else 1."""
        return polarities(self.X.real.reshape(len(self.X), -1))

    def downmix(self, signs: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The posterior of the channels' average: eqs. (7) and (8) of 2012.

        The channels' errors are independent, so their variances add and are divided by J². The paper prints J.

        Parameters
        ----------
        signs : array, (channel,), optional
            1 or -1, by which each channel is first multiplied, as from `polarities`.

        Returns
        -------
        mean : complex array, (frequency, frame)
        variance : array, (frequency, frame)
        """
        J = len(self.X)
        mean = self.mean if signs is None else self.mean * signs[:, None, None]
        return mean.sum(axis=0) / J, self.variance.sum(axis=0) / J**2


@dataclass(frozen=True, eq=False)
class BlockFit:
    """One block of a recording and its two variances, which are still in bands."""

    X: np.ndarray
    variances: tuple[np.ndarray, np.ndarray]
    times: np.ndarray
    bands: Bands
    scale: float

    def voice(self, length: int) -> np.ndarray:
        """(J, length): the samples of the posterior mean."""
        mean = np.empty_like(self.X)

        def fill(frames: slice) -> None:
            mask = wiener_mask(*(variance[..., frames] for variance in self.variances))
            np.multiply(self.bands.spread(mask), self.X[..., frames], out=mean[..., frames])

        spread(fill, strips(mean.shape[-1], 32))
        return self.bands.stft.inverse(mean, length) * np.float32(self.scale)

    def posterior(self) -> Posterior:
        """The same on every bin."""
        voice, accompaniment = map(self.bands.spread, self.variances)
        return Posterior(self.X, voice, accompaniment, self.times, self.bands.stft, self.scale)


def fit_block(
    samples: np.ndarray,
    start: float,
    melody: Melody,
    bands: Bands,
    settings: SeparationSettings,
    progress: Progress | None = None,
) -> BlockFit:
    """Fit the samples (J, n) that begin `start` seconds into the recording."""
    fitted, power = guided_fit(samples, start, melody, bands, settings, progress)
    return with_network(fitted, power, melody, settings)


def guided_fit(
    samples: np.ndarray,
    start: float,
    melody: Melody,
    bands: Bands,
    settings: SeparationSettings,
    progress: Progress | None = None,
) -> tuple[BlockFit, np.ndarray]:
    """The first half of `fit_block`: the source/filter fit, and the power (J, bands, N) that it was fitted to."""
    samples, scale = unit_peak(samples)
    X = bands.stft.forward(samples - samples.mean(axis=1, keepdims=True))  # an offset is not the voice's
    times, power = start + bands.stft.times(X.shape[-1]), bands.power(X)
    return BlockFit(X, refit(power, times, melody, bands, settings, progress), times, bands, scale), power


@single_blas()
def with_network(
    fitted: BlockFit, power: np.ndarray, melody: Melody, settings: SeparationSettings
) -> BlockFit:
    """The second half: the network's correction, if the method has one."""
    if settings.method != "trained":
        return fitted
    net = load_weights(settings.weights).layers("mask")
    # A network in format 1 was trained only near a melody, so it always needs the gate.
    gate = settings.gate is not False or not settings.backing or is_format_1(net)
    if gate and not melody.voiced.any():
        return fitted
    inputs = mask_input(fitted.X, power, fitted.variances, fitted.times, melody, fitted.bands)
    variances = corrected(net, inputs, power, stereo=settings.stereo, backing=settings.backing, gate=gate)
    return replace(fitted, variances=variances)
