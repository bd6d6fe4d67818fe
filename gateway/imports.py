"""Libraries that few gateways use are left out of the daemon's start, because each costs it memory."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_loaded: set[str] = set()  # `sys.modules` also lists a module that another thread is still importing


async def preload(module: str) -> None:
    """Await this before an `import` inside a function. On the event loop, it would hold up a stop."""
    if module not in _loaded:
        await asyncio.to_thread(import_module, module)
        _loaded.add(module)


@contextmanager
def hidden(*packages: str) -> Iterator[None]:
    """For importing a library that would load these only because they are installed."""
    absent = [name for name in packages if name not in sys.modules]
    sys.modules.update(dict.fromkeys(absent))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]


@contextmanager
def validators_deferred() -> Iterator[None]:
    """Pydantic models that are defined in here build their validators at their first use."""
    from pydantic import BaseModel

    BaseModel.model_config["defer_build"] = True
    try:
        yield
    finally:
        del BaseModel.model_config["defer_build"]
