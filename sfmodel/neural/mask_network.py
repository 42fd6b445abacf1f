"""The network that corrects the Wiener mask. Notebook 6 shows what it changes."""

from typing import Any

from sfmodel.neural import format1
from sfmodel.neural.layers import Layers, square

TILE = (4, 16)
"""The frames and bands of its coarsest cell. The input's sides are multiples of these."""
OUTPUTS = ("shift", "trust", "steering", "spread", "lead", "lead's spread")
"""Its outputs for each band of each frame. `logits` turns the first three into the mask of all the singing, and
the fourth is the log of that mask's variance. The fifth is the logit of the lead's share of the singing, and the
sixth is the log variance of the lead's mask."""
LIMIT = 9.0
"""No logit is larger in magnitude, so that no variance is 0."""

_CROSS = ((-1, 0), (0, -1), (0, 0), (0, 1), (1, 0))
_HEADS = 2


def forward(net: Layers, features: Any) -> Any:
    """The architecture, a U-Net of three scales, from `FEATURES` to `OUTPUTS`. Both are (frame, band, channel).

    The layers' names are the keys of stored weights, so they cannot change.
    """
    if format1.is_format_1(net):
        return format1.mask(net, features)
    fine = net.conv("partials", features, 16, _CROSS)
    middle = net.conv("down", net.space_to_depth(fine, 2, 4), 40)
    middle = middle + net.conv("peaks", middle, 40, square(1, 1))

    coarse = net.conv("further down", net.space_to_depth(middle, 2, 4), 64)
    for index, dilations in enumerate(((1, 1), (1, 3))):
        coarse = coarse + net.conv(f"context{index}", coarse, 64, square(*dilations))
    coarse = coarse + _phrase(net, coarse)
    for index, dilations in enumerate(((2, 2), (1, 1)), 2):
        coarse = coarse + net.conv(f"context{index}", coarse, 64, square(*dilations))

    middle = middle + net.depth_to_space(net.conv("up", coarse, 8 * 40, relu=False), 2, 4)
    middle = middle + net.conv("formants", middle, 40, square(1, 1))
    fine = fine + net.depth_to_space(net.conv("further up", middle, 8 * 16, relu=False), 2, 4)
    return net.conv("outputs", net.conv("merge", fine, 16), len(OUTPUTS), relu=False)


def _phrase(net: Layers, coarse: Any) -> Any:
    """(frame, 1, 64): a summary of all bands, over about a second to either side, that every band then reads."""
    scores = net.conv("attention", coarse, _HEADS, relu=False)
    pooled = [net.attend(coarse, net.log_softmax(scores[..., head : head + 1])) for head in range(_HEADS)]
    frame = net.conv("frame", net.join(*pooled), 80)
    for index, dilation in enumerate((1, 2, 4)):
        frame = frame + net.conv(f"phrase{index}", frame, 80, square(dilation, 0))
    return net.conv("to the bands", frame, 64, relu=False)


def logits(outputs: Any, wiener: Any, imbalance: Any) -> Any:
    """Each channel's corrected logit: the fit's logit, scaled and shifted, plus a multiple of the channel's level."""
    shift, trust, steering = (outputs[..., index : index + 1] for index in range(3))
    return (2 * shift + (0.8 + trust / 2) * wiener + steering * imbalance).clip(-LIMIT, LIMIT)


def lead_logits(outputs: Any) -> Any:
    """The logit of the lead's share of the singing. The offset makes an untrained network give most to the lead."""
    return (2 + 2 * outputs[..., 4:5]).clip(-LIMIT, LIMIT)
