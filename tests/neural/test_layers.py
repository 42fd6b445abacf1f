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


@pytest.mark.parametrize("seed", range(20))
def test_a_convolution_of_any_shape_is_the_sum_over_its_taps(seed):
    rng = np.random.default_rng(seed)
    frames, pitches, inputs, channels, count = rng.integers(1, [40, 25, 12, 20, 6])
    width, taps = rng.integers(1, pitches + 1), rng.integers(-30, 31, (count, 2)) // rng.integers(1, 20)
    x, w = rng.standard_normal((frames, pitches, inputs)), rng.standard_normal((count, inputs, channels))
    b, padded = rng.standard_normal(channels), np.pad(x, ((30, 30), (30, 30), (0, 0)))
    expected = b + sum(padded[30 + n :, 30 + u :][:frames, :width] @ w[k] for k, (n, u) in enumerate(taps))
    net = Layers({"c.w": w.reshape(-1, channels), "c.b": b})
    np.testing.assert_allclose(net.conv("c", x, channels, taps, relu=False, width=width), expected, atol=1e-4)


def test_pooling_upsampling_and_joining_are_numpys():
    rng = np.random.default_rng(0)
    x, w = rng.standard_normal((3000, 12, 5), np.float32), rng.standard_normal((10, 3), np.float32)
    net = Layers({"c.w": w, "c.b": np.zeros(3)})
    pooled = net.max_pool(x, 4, 3)
    np.testing.assert_array_equal(pooled, x.reshape(750, 4, 4, 3, 5).max(axis=(1, 3)))
    np.testing.assert_array_equal(net.add_upsampled(x.copy(), pooled, 4, 3), x + net.upsample(pooled, 4, 3))
    np.testing.assert_allclose(net.conv_joined("c", [x, -x], 3), (np.dstack([x, -x]) @ w).clip(0), atol=1e-5)


def test_space_to_depth_gathers_each_cell_and_can_be_undone():
    x, net = np.random.default_rng(0).standard_normal((6, 8, 3), np.float32), Layers({})
    cells = net.space_to_depth(x, 2, 4)
    np.testing.assert_array_equal(cells[2, 1], x[4:6, 4:8].ravel())
    np.testing.assert_array_equal(net.depth_to_space(cells, 2, 4), x)


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 2.5e6
    assert sum(w.size for net in load_weights().networks.values() for w in net.values()) <= 500_000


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
