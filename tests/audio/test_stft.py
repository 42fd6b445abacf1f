import numpy as np
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from sfmodel.audio.stft import STFT


@given(st.integers(1, 3000), st.integers(4, 300), st.floats(0, 1), st.integers(0, 50), st.integers(1, 3))
def test_the_inverse_is_exact(length, window, hop, padding, channels):
    stft = STFT(8000, window, max(1, int(hop * (window // 2))), window + padding)
    x = np.random.default_rng(length).standard_normal((channels, length))
    np.testing.assert_allclose(stft.inverse(stft.forward(x), length), x, atol=1e-6)


def test_it_agrees_with_scipy():
    x = np.random.default_rng(0).standard_normal(2000)
    peer = scipy.signal.ShortTimeFFT(
        scipy.signal.get_window("hann", 256), 64, 8000, mfft=512, phase_shift=None
    )
    ours = STFT(8000, 256, 64, 512).forward(x)
    np.testing.assert_allclose(ours, peer.stft(x, p0=0, p1=ours.shape[1]), atol=1e-9)


def test_frame_n_is_centred_on_n_hops():
    stft, click = STFT(8000, 256, 64, 256), np.eye(2000)[640]
    X = stft.forward(click)
    assert stft.times(X.shape[1])[np.abs(X).sum(axis=0).argmax()] == 640 / 8000
