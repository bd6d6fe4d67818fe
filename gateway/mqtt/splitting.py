"""Cutting what is too large for one message into several."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def split(items: Sequence[T], size_of: Callable[[Sequence[T]], int], room: int) -> list[Sequence[T]]:
    """In order. An item that is too large by itself stands alone, so that it costs no other its place."""
    if len(items) <= 1 or (size := size_of(items)) <= room:
        return [items]
    step = -(-len(items) // (size // max(room, 1) + 1))
    return [part for at in range(0, len(items), step) for part in split(items[at : at + step], size_of, room)]
