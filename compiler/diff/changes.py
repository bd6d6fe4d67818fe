"""The parts of a diff. Their fields are those of its JSON."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from compiler.model.rungs import Rung


@dataclass(frozen=True, slots=True)
class Change:
    """A tag or a setting that was `added`, `removed`, `changed` or `renamed`."""

    name: str
    change: str
    old: str | None
    new: str | None

    @staticmethod
    def of(name: str, old: str | None, new: str | None) -> "Change":
        return Change(name, kind_of(old, new), old, new)


def kind_of(old: object, new: object) -> str:
    return "added" if old is None else "removed" if new is None else "changed"


@dataclass(frozen=True, slots=True)
class RungChange:
    """A rung that was `added`, `removed`, `changed` or `moved`. Numbers count from 1 in each block."""

    change: str
    old: str | None
    new: str | None
    old_number: int | None
    new_number: int | None
    comment: str = ""
    old_rung: Rung | None = field(default=None, compare=False, repr=False)  # these two are not in the JSON
    new_rung: Rung | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class BlockChange:
    """`kind` is `block` or `function block`. A heading says when a block runs, or what pins it has."""

    name: str
    kind: str
    change: str
    old_name: str | None
    old_heading: str | None
    new_heading: str | None
    rungs: tuple[RungChange, ...]


@dataclass(frozen=True, slots=True)
class Diff:
    blocks: tuple[BlockChange, ...] = ()
    tags: tuple[Change, ...] = ()
    settings: tuple[Change, ...] = ()
    retentive_moves: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def empty(self) -> bool:
        return not (self.blocks or self.tags or self.settings or self.retentive_moves)

    def summary(self) -> str:
        whole = (b for b in self.blocks if b.old_heading != b.new_heading or b.old_name != b.name)
        parts = [
            _counted("block", (block.change for block in whole)),
            _counted("rung", (rung.change for block in self.blocks for rung in block.rungs)),
            _counted("tag", (tag.change for tag in self.tags)),
            _counted("setting", (setting.change for setting in self.settings)),
            _counted("retentive slot", ("reassigned" for _ in self.retentive_moves)),
        ]
        return "; ".join(filter(None, parts)) or "no changes"

    def as_dict(self) -> dict[str, Any]:
        return {
            "summary": self.summary(),
            "empty": self.empty,
            "blocks": [_json(b) | {"rungs": [_json(rung) for rung in b.rungs]} for b in self.blocks],
            "tags": [asdict(tag) for tag in self.tags],
            "settings": [asdict(setting) for setting in self.settings],
            "retentive_moves": list(self.retentive_moves),
            "warnings": list(self.warnings),
        }


def _json(change: BlockChange | RungChange) -> dict[str, Any]:
    return {one.name: getattr(change, one.name) for one in fields(change) if one.compare}


def _counted(noun: str, changes: Iterable[str]) -> str:
    """Such as `2 rungs added, 1 changed`."""
    return ", ".join(
        f"{count} {change}" if position else f"{count} {noun}{'s' * (count > 1)} {change}"
        for position, (change, count) in enumerate(sorted(Counter(changes).items()))
    )
