"""The assignments of lessons 6, 6b, 6c and 7."""

from sfmodel.notebook.exercises.cases import Exercise

EXERCISES: dict[str, Exercise] = {}
