"""How much of a unit's memory a project takes, counted as the vendor's tool does."""

import math
from dataclasses import asdict, dataclass

from compiler.codes.mcode import SPECIFIED_ROWS
from compiler.model.addresses import TEMPORARIES, Address
from compiler.model.diagnostics import Report
from compiler.model.project import Dialect, Model, Project

ROW_BYTES = 68
TAG_BYTES, RETENTIVE_BYTES = 4544, 4024
# Of the smallest model. `memory_use` gives those of a project's own.
PROGRAM_BYTES = min(model.spec.program_bytes for model in Model)
MAX_ROWS = PROGRAM_BYTES // ROW_BYTES

_SLOT_BYTES = {"X8": 1, "Y9": 2, "Z10": 4}


@dataclass(frozen=True, slots=True)
class Figure:
    used: int
    total: int
    unit: str = "bytes"


@dataclass(frozen=True, slots=True)
class MemoryUse:
    program: Figure
    tags: Figure
    retentive: Figure
    rows: Figure
    temporaries: Figure

    def as_dict(self) -> dict[str, dict[str, int | str]]:
        return asdict(self)


def _tag_bytes(project: Project) -> int:
    cells: dict[tuple[str, int], float] = {}
    for tag in project.tags:
        area = tag.address.area
        if area != "S3":
            cells[area, tag.address.number] = 1 / 8 if area == "F2" else max(tag.type.size, 2)
    return math.ceil(sum(cells.values()))


def memory_use(project: Project, dialect: Dialect = Dialect.CURRENT) -> MemoryUse:
    rows = project.rows
    room = project.model.spec.program_bytes if dialect == Dialect.CURRENT else SPECIFIED_ROWS * ROW_BYTES
    temporaries: set[Address] = {out for row in rows for out in row.outputs if out and out.area == "D10"}
    return MemoryUse(
        Figure(len(rows) * ROW_BYTES, room),
        Figure(_tag_bytes(project), TAG_BYTES),
        Figure(sum(_SLOT_BYTES.get(tag.slot.area, 0) for tag in project.tags if tag.slot), RETENTIVE_BYTES),
        Figure(len(rows), room // ROW_BYTES, "rows"),
        Figure(len(temporaries), TEMPORARIES, "bits"),
    )


def check_memory(project: Project, report: Report, dialect: Dialect = Dialect.CURRENT) -> None:
    use = memory_use(project, dialect)
    if use.rows.used > (most := use.rows.total):
        code, holder = ("program-too-large", "a unit") if dialect == Dialect.CURRENT else ("dialect", dialect)
        message = (
            f"the program has {use.rows.used} rows, and {holder} holds {most}; this is the first too many"
        )
        report.error(code, message, project.rows[most].place)
    for name, figure in (("tag", use.tags), ("retentive", use.retentive)):
        if figure.used > figure.total:
            message = (
                f"{name} memory holds {figure.total} bytes, and {figure.used} are needed; remove some tags"
            )
            report.error("memory-full", message)
