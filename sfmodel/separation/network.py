"""The network that corrects the Wiener mask. Notebook 6 shows what it changes."""

from typing import Any

from sfmodel.model.layers import Layers, square

TILE = (4, 16)
"""The frames and bands of its coarsest cell. The input's sides are multiples of these."""
ANSWERS = ("shift", "trust", "steering", "spread")
"""What it says of each band of each frame. `correction.logits` gives them their meaning."""


def forward(net: Layers, views: Any) -> Any:
    """From `correction.VIEWS` to `ANSWERS`, both (frame, band, channel). Three scales, from partials to phrases."""
    fine = net.conv("partials", views, 16, square(1, 1))
    middle = net.conv("down", net.shrink(fine, 2, 4), 32)
    middle = middle + net.conv("peaks", middle, 32, square(1, 1))

    coarse = net.conv("further down", net.shrink(middle, 2, 4), 40)
    for index, dilations in enumerate(((1, 1), (1, 3), (2, 9))):
        coarse = coarse + net.conv(f"context{index}", coarse, 40, square(*dilations))
    weights = net.log_softmax(net.conv("attention", coarse, 1, relu=False))
    coarse = coarse + net.conv("frame", net.attend(coarse, weights), 40)

    middle = middle + net.grow(net.conv("up", coarse, 32, relu=False), 2, 4)
    middle = middle + net.conv("formants", middle, 32, square(1, 1))
    fine = net.conv("merge", fine + net.grow(net.conv("further up", middle, 16, relu=False), 2, 4), 16)
    fine = net.conv("detail", fine, 8, square(1, 1))
    return net.conv("answers", fine, len(ANSWERS), relu=False)
