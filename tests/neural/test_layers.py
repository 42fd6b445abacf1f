import json

import numpy as np
import pytest
import scipy.ndimage

from sfmodel import InputError, extract_melody
from sfmodel.neural.layers import Layers, square
from sfmodel.neural.weights import SHIPPED, Weights, load_weights
from sfmodel.runtime.cache import read_arrays


def test_a_convolution_is_scipys():
    rng = np.random.default_rng(0)
    x, w, b = (rng.standard_normal(shape, np.float32) for shape in ((700, 20, 3), (3, 3, 3, 2), 2))
    dilated = np.zeros((5, 7, 3, 2))
    dilated[::2, ::3] = w
    expected = np.dstack(
        [scipy.ndimage.correlate(x, dilated[..., c], mode="constant")[..., 1] for c in (0, 1)]
    )
    found = Layers({"c.w": w.reshape(27, 2), "c.b": b}).conv("c", x, 2, square(2, 3))
    np.testing.assert_allclose(found, np.maximum(expected + b, 0), atol=1e-4)


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 1e6
    assert all(sum(w.size for w in net.values()) <= 100_000 for net in load_weights().networks.values())


def test_weights_that_cannot_serve_are_named(song, tmp_path):
    arrays, path = read_arrays(SHIPPED), tmp_path / "weights.npz"
    newer = json.dumps(json.loads(arrays["header"].item()) | {"format": 99})
    changes = {
        "damaged": {"melody:pitch.w": np.array([print], object)},
        "upgrade": {"header": np.array(newer)},
        "layer 'pitch'": {"melody:pitch.w": np.ones((3, 1))},
    }
    for cause, change in changes.items():
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=cause):
            extract_melody(song.mix, weights=path)
    Weights({}, {}).save(path, overwrite=True)
    with pytest.raises(InputError, match="no melody network"):
        extract_melody(song.mix, weights=path)
    with pytest.raises(InputError, match="method='trained'"):
        extract_melody(song.mix, "simm", weights=SHIPPED)
