"""How much of a unit's memory a project takes, counted as the vendor's tool does."""

import math
from dataclasses import asdict, dataclass

from compiler.model.addresses import TEMPORARIES, Address
from compiler.model.diagnostics import Report
from compiler.model.project import Project

ROW_BYTES = 68
PROGRAM_BYTES, TAG_BYTES, RETENTIVE_BYTES = 261_632, 4544, 4024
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


def memory_use(project: Project) -> MemoryUse:
    rows = project.rows
    temporaries: set[Address] = {out for row in rows for out in row.outputs if out and out.area == "D10"}
    return MemoryUse(
        Figure(len(rows) * ROW_BYTES, PROGRAM_BYTES),
        Figure(_tag_bytes(project), TAG_BYTES),
        Figure(sum(_SLOT_BYTES.get(tag.slot.area, 0) for tag in project.tags if tag.slot), RETENTIVE_BYTES),
        Figure(len(rows), MAX_ROWS, "rows"),
        Figure(len(temporaries), TEMPORARIES, "bits"),
    )


def check_memory(project: Project, report: Report) -> None:
    use = memory_use(project)
    if use.rows.used > MAX_ROWS:
        message = (
            f"the program has {use.rows.used} rows, and a unit holds {MAX_ROWS}; this is the first too many"
        )
        report.error("program-too-large", message, project.rows[MAX_ROWS].place)
    for name, figure in (("tag", use.tags), ("retentive", use.retentive)):
        if figure.used > figure.total:
            message = (
                f"{name} memory holds {figure.total} bytes, and {figure.used} are needed; remove some tags"
            )
            report.error("memory-full", message)
