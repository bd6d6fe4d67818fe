"""Changes to blocks and rungs, compared as text."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from itertools import zip_longest

from compiler.diff.changes import BlockChange, Change, RungChange, kind_of
from compiler.diff.tags import Pairing
from compiler.model.descriptions import call_text, pins_text
from compiler.model.lifting import Lifter
from compiler.model.project import FunctionBlock, LogicBlock, Project
from compiler.model.rows import operations
from compiler.model.rungs import Rung, renamed, rung_text

_TEMPORARY = re.compile(r"\bD10:\d+")
_WORD = re.compile(r"[\w:.]+")
_MOST_COMPARISONS = 40_000


@dataclass(frozen=True, slots=True)
class _Line:
    """`key` is what is compared: the text, without the numbers of its temporaries."""

    number: int
    text: str
    key: str
    rung: Rung = field(compare=False)


@dataclass(frozen=True, slots=True)
class _Side:
    name: str
    heading: str
    lines: tuple[_Line, ...]


class _Reader:
    """One project's blocks as text, under the names that both sides share."""

    def __init__(self, project: Project, lifter: Lifter, shared: set[str]) -> None:
        self._project = project
        self._lifter = lifter
        self._shared = shared

    def block(self, block: LogicBlock, *, as_written: bool) -> _Side:
        rungs = self._spelled(block.written or block.rungs or ()) if as_written else self._lifter.lift(block)
        return _Side(block.name, call_text(block, self._lifter.name), self._lines(rungs))

    def function(self, function: FunctionBlock) -> _Side:
        pins = frozenset(name for name, _ in function.inputs + function.outputs)
        return _Side(function.name, pins_text(function), self._lines(self._spelled(function.rungs, pins)))

    def _spelled(self, rungs: Sequence[Rung], pins: frozenset[str] = frozenset()) -> list[Rung]:
        def spelling(name: str) -> str:
            tag = None if name in pins else self._project.find_tag(name)
            return self._lifter.name(tag.address) if tag else name

        return [renamed(rung, spelling) for rung in rungs]

    def _lines(self, rungs: Sequence[Rung]) -> tuple[_Line, ...]:
        """A temporary that kept its address is known by its distance from the rung that first names it."""
        first: dict[str, tuple[int, int]] = {}
        lines: list[_Line] = []

        def relative(match: re.Match[str]) -> str:
            if match[0] in self._shared:
                return match[0]
            if match[0] not in first:
                first[match[0]] = len(lines), len(first)
                return "D10:new"
            line, position = first[match[0]]
            return f"D10:{len(lines) - line}:{len(first) - position}"

        for number, rung in enumerate(rungs, start=1):
            text = rung_text(rung)
            lines.append(_Line(number, text, _TEMPORARY.sub(relative, text), rung))
        return tuple(lines)


def _shared_temporaries(project: Project) -> set[str]:
    """Those that several blocks or a call name. Only its address ties such a one to its writer."""
    blocks = Counter(ref.address for block in project.blocks for ref in block.conditions)
    for block in project.blocks:
        blocks.update(
            {address for op in operations(block.rows) for address, _ in (*op.reads(), *op.writes())}
        )
    return {str(address) for address, count in blocks.items() if count > 1 and address.area == "D10"}


def logic_changes(pairing: Pairing) -> tuple[tuple[BlockChange, ...], tuple[Change, ...]]:
    """The blocks that differ, and a change to the order in which they run, if there is one."""
    old, new = pairing.old_project, pairing.new_project
    shared = _shared_temporaries(old) | _shared_temporaries(new)
    before, after = _Reader(old, pairing.old, shared), _Reader(new, pairing.new, shared)
    written = all(block.rungs is not None for block in old.blocks + new.blocks)

    def blocks(as_written: bool) -> tuple[list[_Side], list[_Side]]:
        return (
            [before.block(block, as_written=as_written) for block in old.blocks],
            [after.block(block, as_written=as_written) for block in new.blocks],
        )

    olds, news = blocks(written)
    changes, order = _compared("block", olds, news, names_matter=written)
    if written:
        functions = [*map(before.function, old.function_blocks)], [*map(after.function, new.function_blocks)]
        changes += _compared("function block", *functions, names_matter=True)[0]
        if not changes and old.rows != new.rows:
            # The same rungs can give rows that behave otherwise: in another style, or on other types.
            changes = _compared("block", *blocks(False), names_matter=True)[0]
    if order == sorted(order):
        return tuple(changes), ()
    names = (", ".join(block.name for block in project.blocks) for project in (old, new))
    return tuple(changes), (Change.of("order of blocks", *names),)


def _compared(
    kind: str, olds: Sequence[_Side], news: Sequence[_Side], *, names_matter: bool
) -> tuple[list[BlockChange], list[int]]:
    """Also gives the old position of each block that stays. Compiled files have no names for their blocks."""
    left = dict(enumerate(olds))
    found: dict[int, int] = {}
    for match in (_same_name, _same_rungs, *(() if names_matter else (lambda old, new: True,))):
        for position, new in enumerate(news):
            index = None if position in found else next((i for i, o in left.items() if match(o, new)), None)
            if index is not None:
                found[position] = index
                del left[index]
    pairs: list[tuple[_Side | None, _Side | None]] = [
        (olds[found[position]] if position in found else None, new) for position, new in enumerate(news)
    ]
    pairs += [(old, None) for old in left.values()]
    changes = [change for old, new in pairs if (change := _block_change(kind, old, new, names_matter))]
    return changes, [found[position] for position in sorted(found)]


def _same_name(old: _Side, new: _Side) -> bool:
    return old.name.casefold() == new.name.casefold()


def _same_rungs(old: _Side, new: _Side) -> bool:
    shared = {line.text for line in old.lines} & {line.text for line in new.lines}
    return 2 * len(shared) >= max(len(old.lines), len(new.lines))


def _block_change(kind: str, old: _Side | None, new: _Side | None, names_matter: bool) -> BlockChange | None:
    rungs = _rung_changes(old.lines if old else (), new.lines if new else ())
    name = next(side.name for side in (new, old) if side)
    old_name = (old.name if names_matter else name) if old else None
    old_heading, new_heading = (side.heading if side else None for side in (old, new))
    if old and new and not rungs and (old_name, old_heading) == (name, new_heading):
        return None
    return BlockChange(name, kind, kind_of(old, new), old_name, old_heading, new_heading, rungs)


def _rung_changes(old: Sequence[_Line], new: Sequence[_Line]) -> tuple[RungChange, ...]:
    old_keys, new_keys = [line.key for line in old], [line.key for line in new]
    if old_keys == new_keys:
        return ()
    edits = SequenceMatcher(None, old_keys, new_keys).get_opcodes()
    spans = [(old[i:j], new[k:m]) for edit, i, j, k, m in edits if edit != "equal"]
    gone: dict[str, list[_Line]] = {}
    for line in (line for removed, _ in spans for line in removed):
        gone.setdefault(line.key, []).append(line)
    moved = {line: origins.pop(0) for _, added in spans for line in added if (origins := gone.get(line.key))}
    taken = set(moved.values())
    changes = []
    for removed, added in spans:
        pairs = _aligned([a for a in removed if a not in taken], [b for b in added if b not in moved])
        changes += [replace(_rung_change(moved[b], b), change="moved") for b in added if b in moved]
        changes += [_rung_change(a, b) for a, b in pairs]
    return tuple(changes)


def _rung_change(old: _Line | None, new: _Line | None) -> RungChange:
    comment = next(line.rung.comment for line in (new, old) if line)
    (old_text, old_number, before), (new_text, new_number, after) = (
        (line.text, line.number, line.rung) if line else (None, None, None) for line in (old, new)
    )
    return RungChange(kind_of(old, new), old_text, new_text, old_number, new_number, comment, before, after)


def _aligned(old: list[_Line], new: list[_Line]) -> Iterator[tuple[_Line | None, _Line | None]]:
    """Put each old rung beside the later new one that is most like it, if any is."""
    if len(old) == len(new) == 1 or len(old) * len(new) > _MOST_COMPARISONS:
        yield from zip_longest(old, new)
        return
    words = {line: set(_WORD.findall(line.text)) for line in old + new}

    def likeness(a: _Line, b: _Line) -> float:
        same_target = a.text.partition(" = ")[0] == b.text.partition(" = ")[0]
        return same_target + len(words[a] & words[b]) / len(words[a] | words[b])

    for line in old:
        scores = [likeness(line, candidate) for candidate in new]
        if max(scores, default=0) < 0.5:
            yield line, None
            continue
        best = scores.index(max(scores))
        yield from ((None, skipped) for skipped in new[:best])
        yield line, new[best]
        new = new[best + 1 :]
    yield from ((None, line) for line in new)
