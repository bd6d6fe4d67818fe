"""A project as plain text for paper: settings, tags, logic, and where each tag is read and written."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from compiler.model.addresses import Address
from compiler.model.descriptions import call_text, initial_texts, pins_text, settings_texts
from compiler.model.instructions import PACKED_FLAGS
from compiler.model.lifting import Lifter
from compiler.model.project import Project
from compiler.model.rungs import Block, Contact, Rung, rung_text, walk
from compiler.model.settings import READ_FUNCTIONS, cells_moved

WIDTH = 110
_WIDEST_COLUMN = 60
_WRITABLE_TABLES = (1, 3)  # coils and holding registers


@dataclass(frozen=True, slots=True)
class _Section:
    kind: str
    name: str
    heading: str
    rungs: tuple[Rung, ...]
    pins: frozenset[str] = frozenset()


@dataclass(slots=True)
class _Use:
    """Places such as `Pumps:3`, each once, in the order of the listing."""

    written: dict[str, None] = field(default_factory=dict)
    read: dict[str, None] = field(default_factory=dict)


def listing(project: Project) -> str:
    lifter = Lifter(project)
    sections = _sections(project, lifter)
    model = f" for {project.model}" if project.configured else ""
    rungs = sum(len(section.rungs) for section in sections)
    parts = [
        [
            *_title(f"{project.name}{model}", "="),
            *textwrap.wrap(project.description, WIDTH),
            f"Blocks: {len(project.blocks)}. Rungs: {rungs}. Compiled rows: {len(project.rows)}.",
        ]
    ]
    if project.configured:
        settings = [*settings_texts(project, lifter.name).items()]
        settings += [("MQTT settings", "not shown")] * (project.uses_mqtt and not project.mqtt_client)
        parts.append([*_title("Settings"), *_table(settings)])
    if project.tags:
        parts.append([*_title("Tags"), *_table(_tags(project))])
    parts += ([*_logic(section)] for section in sections)
    parts.append([*_title("Cross-reference"), *_cross_reference(project, sections)])
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _sections(project: Project, lifter: Lifter) -> list[_Section]:
    blocks = [
        _Section("Block", b.name, call_text(b, lifter.name), b.written or b.rungs or lifter.lift(b))
        for b in project.blocks
    ]
    return blocks + [
        _Section("Function block", f.name, pins_text(f), f.rungs, frozenset(dict(f.inputs + f.outputs)))
        for f in project.function_blocks
    ]


def _title(text: str, rule: str = "-") -> list[str]:
    return [text, rule * min(len(text), WIDTH)]


def _wrapped(start: str, text: str, indent: str) -> list[str]:
    wrapper = textwrap.TextWrapper(max(WIDTH, len(indent) + 30), start, indent, break_long_words=False)
    wrapper.break_on_hyphens = False
    return wrapper.wrap(text) or [start.rstrip()]


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Columns line up, and the last one wraps."""
    widths = [min(_WIDEST_COLUMN, max(map(len, column))) for column in zip(*rows, strict=True)][:-1]
    for *cells, last in rows:
        start = "".join(f"{cell:<{width}}  " for cell, width in zip(cells, widths, strict=True))
        yield from _wrapped(start, last, " " * (sum(widths) + 2 * len(widths)))


def _tags(project: Project) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = [("Name", "Address", "Type", "Initial", "Retained in", "Description")]
    initials = initial_texts(project)
    for tag in sorted(project.tags, key=lambda tag: _order(tag.address)):
        initial = initials.get(tag, "")
        notes = filter(None, (tag.owner and f"local to {tag.owner}", tag.description))
        rows.append((tag.name, str(tag.address), tag.type, initial, str(tag.slot or ""), "; ".join(notes)))
    return rows


def _order(address: Address) -> tuple[int, int, int]:
    return int(address.area[1:]), address.number, -1 if address.bit is None else address.bit


def _logic(section: _Section) -> Iterator[str]:
    yield from _title(f"{section.kind} {section.name}")
    yield from _wrapped("(", f"{section.heading})", " ")
    for number, rung in enumerate(section.rungs, start=1):
        if rung.comment or number == 1:
            yield ""
        for line in rung.comment.splitlines():
            yield from _wrapped("      # ", line, "      # ")
        yield from _wrapped(f"{number:>4}  ", rung_text(rung), " " * 10)


def _run(first: Address, cells: int) -> Iterator[Address]:
    """So many cells, and the bits of those that are I/O words."""
    with suppress(ValueError):  # the end of a bank
        for cell in range(cells):
            yield (address := first.after(cell))
            if address.area in ("Q0", "I1") and address.bit is None:
                yield from (Address(address.area, address.number, bit) for bit in range(16))


def _mentions(rung: Rung) -> Iterator[tuple[str, bool, int]]:
    """Each name in a rung, whether it is written, and how many flags it stands for."""
    yield from ((coil.name, True, 1) for coil in rung.coils)
    outputs: set[int] = set()
    for term in walk(rung):
        if isinstance(term, Contact) and id(term) not in outputs:
            yield term.name, False, 1
        elif isinstance(term, Block):
            for pin in term.outputs:
                if isinstance(pin.value, Contact):
                    outputs.add(id(pin.value))
                    yield pin.value.name, True, PACKED_FLAGS if term.name == "UNPACK" else 1
            if term.name == "PACK" and isinstance(first := term.inputs[0].value, Contact):
                yield first.name, False, PACKED_FLAGS


def _uses(project: Project, sections: Iterable[_Section]) -> dict[Address, _Use]:
    uses: dict[Address, _Use] = defaultdict(_Use)

    def note(first: Address, cells: int, place: str, written: bool) -> None:
        for address in _run(first, cells):
            if address == first or address in project.tags_by_address:
                (uses[address].written if written else uses[address].read)[place] = None

    for block in project.blocks:
        for condition in block.conditions:
            note(condition.address, 1, f"{block.name}:call", False)
    for section in sections:
        for number, rung in enumerate(section.rungs, start=1):
            for name, written, cells in _mentions(rung):
                if name not in section.pins and (tag := project.find_tag(name)):
                    note(tag.address, cells, f"{section.name}:{number}", written)
    for place, requests in (("Modbus-RTU", project.modbus_rtu), ("Modbus-client", project.modbus_client)):
        for request in requests:
            cells = cells_moved(request.address, request.length)
            note(request.address, cells, place, request.function in READ_FUNCTIONS)
            if request.disabled_by:
                note(request.disabled_by, 1, place, False)
    for entry in project.modbus_server:
        for written in (False, entry.table in _WRITABLE_TABLES):
            note(entry.address, cells_moved(entry.address, entry.length), "Modbus-server", written)
    return uses


def _cross_reference(project: Project, sections: Iterable[_Section]) -> Iterator[str]:
    uses = _uses(project, sections)
    rows: list[Sequence[str]] = []
    for address in sorted(uses, key=lambda address: project.tag_at(address).name.casefold()):
        name, use = project.tag_at(address).name, uses[address]
        start = [name, "" if name == str(address) else str(address)]
        for verb, places in (("written", use.written), ("read", use.read)):
            if places:
                rows.append((*start, verb, ", ".join(places)))
                start = ["", ""]
    yield from _table(rows)
    if unused := [tag.name for tag in project.tags if tag.address not in uses]:
        yield ""
        yield from _wrapped("Not used: ", ", ".join(unused), " " * 10)
