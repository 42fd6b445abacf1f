"""The checks of the notebooks' exercises: `check(your_function)`."""

from sfmodel.notebook.exercises.marking import check

__all__ = ["check"]
