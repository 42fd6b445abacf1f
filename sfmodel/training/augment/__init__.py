"""Data augmentation: random remixes of recorded and synthetic stems, each with its true melody."""

from sfmodel.training.augment.remix import Augmenter, Remix

__all__ = ["Augmenter", "Remix"]
