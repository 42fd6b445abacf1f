"""An import hook that keeps the modules and names in `names` working, in pickles and `python -m` too.

It acts on sfmodel's own modules only. Each is given its former names as it is imported, so that the modules
themselves need not mention them.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from sfmodel._compat.names import MOVED, RENAMED

_PARENTS = {name.rpartition(".")[0] for name in MOVED}


def install() -> None:
    """Put the hook in front of Python's own finders."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        package, _, short = name.partition(".")
        if package != "sfmodel" or not short:
            return None
        if short in MOVED:
            return ModuleSpec(name, _FormerModuleLoader(), is_package=short in _PARENTS)  # type: ignore[arg-type]
        if short not in RENAMED and short not in _PARENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FormerNamesLoader(name, spec.loader.path)
        return spec


class _FormerModuleLoader:
    """A module that only moved is that very module. One that was split looks its names up in the parts."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(home) for home in _homes(module.__name__)]
        if len(homes) == 1 and not hasattr(module, "__path__"):
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({name: value for name, value in vars(home).items() if name[:2] != "__"})
        vars(module)["__getattr__"] = functools.partial(_former_name, module, homes)

    def get_code(self, name: str) -> CodeType:
        run = f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__')"
        return compile(run, name, "exec")


class _FormerNamesLoader(SourceFileLoader):
    """Loads a module as usual, and then adds its former names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", functools.partial(_former_name, module, []))
        for old, new in RENAMED.get(_short(module), {}).items():
            if old.endswith(")"):
                function, _, argument = old[:-1].partition("(")
                _add_argument(module, function, argument, new)
            elif "." in old:
                owner, _, attribute = old.partition(".")
                _add_attribute(getattr(module, owner), attribute, new)


def _short(module: ModuleType) -> str:
    return module.__name__.removeprefix("sfmodel.")


def _homes(name: str) -> list[str]:
    return [f"sfmodel.{home}" for home in MOVED[name.removeprefix("sfmodel.")].split()]


def _former_name(module: ModuleType, homes: list[ModuleType], name: str) -> Any:
    """The `__getattr__` of a module: it finds a former name, a former submodule, or a name of one of `homes`."""
    new = RENAMED.get(_short(module), {}).get(name)
    if new:
        home, _, new_name = new.rpartition(":")
        return getattr(import_module(f"sfmodel.{home}") if home else module, new_name)
    if f"{_short(module)}.{name}" in MOVED:
        return import_module(f"{module.__name__}.{name}")
    for part in homes:
        if not name.startswith("__") and hasattr(part, name):
            return getattr(part, name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _FormerAttribute:
    """Reads the attribute that replaced it, on an instance or on the class."""

    def __init__(self, new: str) -> None:
        self.new = new

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self.new)


def _add_attribute(owner: Any, old: str, new: str) -> None:
    setattr(owner, old, _FormerAttribute(new))
    if not hasattr(owner, "__setstate__") and not issubclass(owner, tuple):
        owner.__setstate__ = _set_state


def _set_state(instance: object, state: dict[str, Any]) -> None:
    """Unpickle an instance whose attributes may have their former names."""
    for name, value in state.items():
        former = inspect.getattr_static(type(instance), name, None)
        vars(instance)[former.new if isinstance(former, _FormerAttribute) else name] = value


def _add_argument(module: ModuleType, path: str, old: str, new: str) -> None:
    """Let the function, class or method at `path` take the keyword `old` for `new`."""
    *parents, name = path.split(".")
    owner = functools.reduce(getattr, parents, module)
    if inspect.isclass(getattr(owner, name)):
        owner, name = (
            getattr(owner, name),
            "__new__" if issubclass(getattr(owner, name), tuple) else "__init__",
        )
    function = inspect.getattr_static(owner, name)
    if isinstance(function, classmethod | staticmethod):
        setattr(owner, name, type(function)(_with_keyword(function.__func__, old, new)))
    else:
        setattr(owner, name, _with_keyword(function, old, new))


def _with_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    vars(wrapper)["renamed_arguments"] = getattr(function, "renamed_arguments", {}) | {old: new}
    return wrapper
