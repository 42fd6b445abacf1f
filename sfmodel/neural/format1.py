"""The two architectures of weights in format 1, which users trained with sfmodel 0.1. They cannot change."""

from typing import Any

from sfmodel.neural.layers import Layers, Taps, square

MASK_FEATURES = 8
"""Their mask network reads only this many of the features, the first ones."""


def is_format_1(net: Layers) -> bool:
    """Whether the weights are of one of these networks. Each has a layer whose name no later network uses."""
    return "clues.w" in net.weights or "answers.w" in net.weights


def melody(net: Layers, spectra: Any, pitch_features: Any, allowed: Any, harmonics: Taps) -> tuple[Any, Any]:
    """As `melody_network.forward`. This network is narrower, and has no branch for the timbre."""
    partials = net.conv("partials", spectra, 8, square(1, 1))
    combs = net.conv("harmonics", partials, 32, harmonics, width=pitch_features.shape[-2])
    fine = net.conv_joined("clues", [combs, pitch_features], 24)
    fine = net.conv("movement", fine, 16, square(1, 1))

    coarse = net.conv("down", net.join(net.max_pool(combs, 4, 3), net.max_pool(fine, 4, 3)), 40)
    for index, dilations in enumerate(((1, 1), (2, 2), (1, 12), (5, 4))):
        coarse = coarse + net.conv(f"context{index}", coarse, 40, square(*dilations))
    fine = net.add_upsampled(fine, net.conv("up", coarse, 16, relu=False), 4, 3)
    fine = net.conv("contour", fine, 16, square(1, 1))
    pitch = net.log_softmax(net.conv("pitch", fine, 1, relu=False) + allowed)

    coarse_pitch = net.log_softmax(net.max_pool(pitch, 4, 3))
    lead = net.join(net.attend(fine, pitch), net.upsample(net.attend(coarse, coarse_pitch), 4, 1))
    lead = net.conv("lead", net.join(lead, net.attend(combs, pitch), net.attend(pitch, pitch)), 40)
    for index, dilation in enumerate((1, 3, 9, 27)):
        lead = lead + net.conv(f"phrase{index}", lead, 40, square(dilation, 0))
    return pitch, net.conv("voicing", lead, 1, relu=False)


def mask(net: Layers, features: Any) -> Any:
    """As `mask_network.forward`, with only the first four outputs: it cannot tell the lead from other voices."""
    fine = net.conv("partials", features[..., :MASK_FEATURES], 16, square(1, 1))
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
    return net.conv("answers", fine, 4, relu=False)
