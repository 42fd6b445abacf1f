"""What the frozen dataclasses of settings share."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from sfmodel.runtime.errors import check_choice, check_number

Settings = TypeVar("Settings", bound=Any)


def check_limits(settings: object, limits: Mapping[str, tuple[float, float]]) -> None:
    """Refuse a field outside its limits. It must be a whole number if its default is."""
    for name, (low, high) in limits.items():
        whole = isinstance(getattr(type(settings), name), int)
        check_number(name, getattr(settings, name), low, high, whole=whole)


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy with changes. A misspelt name is refused, and a change of `None` keeps the value."""
    for name in changes:
        check_choice("setting", name, [field.name for field in fields(settings)])
    return replace(settings, **{name: value for name, value in changes.items() if value is not None})
