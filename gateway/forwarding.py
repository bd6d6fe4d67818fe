"""Makes the old names in `gateway.moved` lead to the new ones. It loads nothing before it is asked to."""

import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from gateway.moved import MOVED

_ENTRY = re.compile(r"([\w.]+):(\w+)(?:\.(\w+)|\((\w+)\))?")


def _warn(old: str, new: str) -> None:
    """It points at the first caller that is neither this module nor the import system."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (frame.f_code.co_filename == __file__ or "importlib" in frame.f_code.co_filename):
        level += "_bootstrap" not in frame.f_code.co_filename  # warnings skips those by itself
        frame = frame.f_back
    warnings.warn(f"{old} is now {new}".replace(":", "."), DeprecationWarning, stacklevel=level)


def _find(path: str) -> Any:
    module, name = path.split(":")
    return getattr(import_module(module), name)


def _home(module: str, name: str) -> tuple[str, str]:
    """Where a released name is today."""
    new_module, new_name = MOVED.get(f"{module}:{name}", f"{MOVED.get(module, module)}:{name}").split(":")
    return new_module, new_name


def _look_up(module: str, name: str) -> Any:
    """The `__getattr__` of a module that names have left."""
    new_module, new_name = _home(module, name)
    if name == "__all__" and module in MOVED:
        return [one for one in _names(module) if not one.startswith("_")]
    if new_module == module and new_name == name:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name.startswith("__") or not hasattr(import_module(new_module), new_name):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    _warn(f"{module}:{name}", f"{new_module}:{new_name}")
    return _find(f"{new_module}:{new_name}")


def _names(module: str) -> list[str]:
    renamed = [old.partition(":")[2] for old in MOVED if re.fullmatch(rf"{module}:\w+", old)]
    return [*dir(import_module(MOVED[module])), *renamed]


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return _look_up(self.__name__, name)

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("__") or isinstance(value, _MovedModule):
            super().__setattr__(name, value)
        else:
            module, name = _home(self.__name__, name)
            setattr(import_module(module), name, value)

    def __dir__(self) -> list[str]:
        return _names(self.__name__)


class _MovedMember:
    def __init__(self, old: str, new: str) -> None:
        self._old, self._new = old, new

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None and ":" not in self._new:
            return getattr(owner, self._new, self)
        if instance is not None:
            _warn(self._old, self._new)
        if ":" in self._new:
            return _find(self._new).__get__(instance, owner)
        return getattr(instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        _warn(self._old, self._new)
        setattr(instance, self._new, value)


def _taking(init: Callable[..., None], entry: str, old: str, new: str) -> Callable[..., None]:
    @wraps(init)
    def either(*arguments: Any, **named: Any) -> None:
        if old in named:
            _warn(entry, new)
            named[new] = named.pop(old)
        init(*arguments, **named)

    return either


def _amend(module: ModuleType, entries: Sequence[re.Match[str]]) -> None:
    for entry in entries:
        old_module, name, member, argument = entry.groups()
        if not (member or argument):
            vars(module)["__getattr__"] = partial(_look_up, old_module)
            continue
        its_class = getattr(module, _home(old_module, name)[1])
        if member:
            setattr(its_class, member, _MovedMember(entry[0], MOVED[entry[0]]))
        else:
            its_class.__init__ = _taking(its_class.__init__, entry[0], argument, MOVED[entry[0]])


def _amendments() -> dict[str, list[re.Match[str]]]:
    """By the module of today that needs them."""
    found: dict[str, list[re.Match[str]]] = {}
    for entry in filter(None, map(_ENTRY.fullmatch, MOVED)):
        module, name, member, argument = entry.groups()
        found.setdefault(_home(module, name)[0] if member or argument else module, []).append(entry)
    return found


class Finder:
    """For `sys.meta_path`. It is also the loader of the modules that no longer exist."""

    def __init__(self) -> None:
        self._amendments: Mapping[str, Sequence[re.Match[str]]] = _amendments()

    def find_spec(
        self, name: str, path: Sequence[str] | None, _target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        if name not in MOVED and name not in self._amendments:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:  # a folder of stale bytecode is no module
            return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]
        load = spec.loader.exec_module

        def load_and_amend(module: ModuleType) -> None:
            load(module)
            if name in MOVED:  # a module has become a folder
                vars(module)["__getattr__"] = partial(_look_up, name)
            _amend(module, self._amendments.get(name, ()))

        vars(spec.loader)["exec_module"] = load_and_amend
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, MOVED[module.__name__])
