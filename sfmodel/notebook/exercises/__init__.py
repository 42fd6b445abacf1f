"""The checks of the notebooks' exercises. The index notebook explains how a student uses them."""

from sfmodel.notebook.exercises.marking import assert_right, check, solution, solved

__all__ = ["assert_right", "check", "solution", "solved"]
