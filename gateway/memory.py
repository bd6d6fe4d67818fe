"""Keeps the daemon's memory level."""

import asyncio
import ctypes
import gc
from collections.abc import Callable
from contextlib import suppress

_FIRST_AFTER, _EVERY = 15.0, 120.0  # seconds


def _return_free_pages() -> None:
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


async def keep_level(busy: Callable[[], bool]) -> None:
    """Start it when all is loaded. A collection halts the event loop, so none is made while `busy`.

    A lost connection leaves objects that refer to each other. Python looks for old ones only after many
    new ones have been made, which steady polling never does. And the C library keeps the pages that a
    burst has freed.
    """
    gc.freeze()  # so that a collection leaves out what was loaded at the start
    await asyncio.sleep(_FIRST_AFTER)
    while True:
        if not busy():
            gc.collect()
        await asyncio.to_thread(_return_free_pages)
        await asyncio.sleep(_EVERY)
