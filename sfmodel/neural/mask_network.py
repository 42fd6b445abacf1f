"""The network that corrects the Wiener mask. Notebook 6 shows what it changes."""

from typing import Any

from sfmodel.neural.layers import Layers, square

TILE = (4, 16)
"""The frames and bands of its coarsest cell. The input's sides are multiples of these."""
OUTPUTS = ("shift", "trust", "steering", "spread")
"""Its outputs for each band of each frame. `logits` uses the first three, and the last is a log variance."""
LIMIT = 9.0
"""No logit is larger in magnitude, so that no variance is 0."""


def forward(net: Layers, features: Any) -> Any:
    """The architecture, a U-Net of three scales, from `FEATURES` to `OUTPUTS`. Both are (frame, band, channel).

    The layers' names are the keys of stored weights, so they cannot change.
    """
    fine = net.conv("partials", features, 16, square(1, 1))
    middle = net.conv("down", net.max_pool(fine, 2, 4), 32)
    middle = middle + net.conv("peaks", middle, 32, square(1, 1))

    coarse = net.conv("further down", net.max_pool(middle, 2, 4), 40)
    for index, dilations in enumerate(((1, 1), (1, 3), (2, 9))):
        coarse = coarse + net.conv(f"context{index}", coarse, 40, square(*dilations))
    weights = net.log_softmax(net.conv("attention", coarse, 1, relu=False))
    coarse = coarse + net.conv("frame", net.attend(coarse, weights), 40)

    middle = net.add_upsampled(middle, net.conv("up", coarse, 32, relu=False), 2, 4)
    middle = middle + net.conv("formants", middle, 32, square(1, 1))
    fine = net.add_upsampled(fine, net.conv("further up", middle, 16, relu=False), 2, 4)
    fine = net.conv("merge", fine, 16)
    fine = net.conv("detail", fine, 8, square(1, 1))
    return net.conv("answers", fine, len(OUTPUTS), relu=False)


def logits(outputs: Any, wiener: Any, imbalance: Any) -> Any:
    """Each channel's corrected logit: the fit's logit, scaled and shifted, plus a multiple of the channel's level."""
    shift, trust, steering = (outputs[..., index : index + 1] for index in range(3))
    return (2 * shift + (0.8 + trust / 2) * wiener + steering * imbalance).clip(-LIMIT, LIMIT)
