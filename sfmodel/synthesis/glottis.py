"""The glottal source, which the model and the synthesiser share. Notebook 1 draws it."""

import numpy as np


def glottal_harmonics(count: int, open_quotient: float) -> np.ndarray:
    """The complex amplitudes of harmonics 1 to `count` of the KLGLOTT88 source (Klatt and Klatt 1990).

    While the glottis is open, the flow is x²(1 - x), with x going from 0 to 1. The source is its
    derivative 2x - 3x², whose Fourier integral is taken by parts.

    Parameters
    ----------
    count : int
        The number of harmonics.
    open_quotient : float
        The share of each period for which the glottis is open.

    Returns
    -------
    array of complex, (count,)
        The amplitude and phase of each harmonic, up to a common gain.

    Examples
    --------
    >>> np.abs(glottal_harmonics(2, 1.0)).round(2).tolist()
    [0.22, 0.09]
    """
    s = 2j * np.pi * np.arange(1, count + 1) * open_quotient
    return 2 / s**2 - 6 / s**3 + np.exp(-s) * (1 / s + 4 / s**2 + 6 / s**3)
