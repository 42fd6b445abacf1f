"""The network that corrects the salience and judges voicing. The notebook "Learning to listen" explains it."""

import math
from typing import Any

from sfmodel.melody.views import OCTAVE
from sfmodel.model.layers import Layers, square

MULTIPLES = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12)
"""Each pitch reads the spectra at these multiples of itself: its harmonics, and the gaps between the first."""
TILE = (4, 3)
"""The frames (93 ms) and pitches (a semitone) that the coarse layers take as one."""

_HARMONICS = [(0, round(OCTAVE * math.log2(2 * multiple))) for multiple in MULTIPLES]
_COARSE = ((1, 1), (2, 2), (1, 12), (5, 4))  # dilations; 12 compares a pitch with its octaves
_VOICING = (1, 3, 9, 27)


def forward(net: Layers, spectra: Any, clues: Any, allowed: Any) -> tuple[Any, Any]:
    """From `Views` to the log probability of each pitch, if the frame is sung, and the log odds that it is.

    They are (frame, pitch, 1) and (frame, 1, 1). `allowed` (pitch, 1) is added to the pitches' scores.
    """
    partials = net.conv("partials", spectra, 8, square(1, 1))
    combs = net.conv("harmonics", partials, 32, _HARMONICS, width=clues.shape[-2])
    fine = net.conv("clues", net.join(combs, clues), 24)
    fine = net.conv("movement", fine, 16, square(1, 1))

    coarse = net.conv("down", net.join(net.shrink(combs, *TILE), net.shrink(fine, *TILE)), 40)
    for index, dilations in enumerate(_COARSE):
        coarse = coarse + net.conv(f"context{index}", coarse, 40, square(*dilations))
    fine = fine + net.grow(net.conv("up", coarse, 16, relu=False), *TILE)
    fine = net.conv("contour", fine, 16, square(1, 1))
    pitch = net.log_softmax(net.conv("pitch", fine, 1, relu=False) + allowed)

    near = net.log_softmax(net.shrink(pitch, *TILE))
    lead = net.join(net.attend(fine, pitch), net.grow(net.attend(coarse, near), TILE[0], 1))
    lead = net.conv("lead", net.join(lead, net.attend(combs, pitch), net.attend(pitch, pitch)), 40)
    for index, dilation in enumerate(_VOICING):
        lead = lead + net.conv(f"phrase{index}", lead, 40, square(dilation, 0))
    return pitch, net.conv("voicing", lead, 1, relu=False)
