"""Recordings with their truth: `Clip`, the loaders and the downloads."""
