"""Values and names that the vendor's tool would compile to something else, or fail on."""

import struct

from compiler.model.addresses import DataType
from compiler.model.diagnostics import Place, Report
from compiler.model.instructions import INSTRUCTIONS
from compiler.model.project import Project
from compiler.model.rows import Literal
from compiler.model.tags import Tag

_DIFFERS = "so the checksum will differ from the tool's"
_LOWEST_DINT = -2_147_483_583  # that the tool can convert
_HIGHEST_UDINT = 0x7FFF_FFFF


def _check_dint(value: int, what: str, place: Place | None, report: Report) -> None:
    """The tool passes a negative one through a 32-bit float."""
    if value < _LOWEST_DINT:
        report.warning("tool-refuses", f"the vendor's tool fails on {what}, {value}; it is exact here", place)
    elif value < 0 and (rounded := int(_as_float(value))) != value:
        message = f"the vendor's tool would round {what}, {value}, to {rounded}. It is exact here, {_DIFFERS}"
        report.warning("tool-differs", message, place)


def _as_float(value: int) -> float:
    exact: float = struct.unpack("<f", struct.pack("<f", value))[0]
    return exact


def _check_initial(tag: Tag, report: Report) -> None:
    value, what = tag.initial or 0, f"the initial value of {tag.name}"
    if tag.type is DataType.DINT:
        _check_dint(int(value), what, tag.place, report)
    elif tag.type is DataType.UDINT and value > _HIGHEST_UDINT:
        report.warning("tool-refuses", f"the vendor's tool fails on {what}, {value}", tag.place)
    elif tag.type is DataType.REAL and not value and str(tag.initial).startswith("-"):
        message = f"the vendor's tool would write {what}, -0.0, as 0. It keeps its sign here, {_DIFFERS}"
        report.warning("tool-differs", message, tag.place)


def _check_channel_names(project: Project, report: Report) -> None:
    for module in project.settings.modules:
        for channel in module.channels:
            tag = project.tag_at(channel.address)
            if tag.name.endswith(("_OL", "_OR")) and not channel.is_diagnostic:
                # Only an expansion's channels are known to go missing.
                will = "will" if module in project.expansions else "may"
                message = (
                    f"the vendor's tool takes {tag.name} for a diagnostic bit because of its ending, and "
                    f"{will} leave {channel.label} of {module.name} out of CCode. It is kept here, so the "
                    f"checksum {will} differ from the tool's. Rename the tag"
                )
                report.warning("tool-differs", message, tag.place)


def check_against_tool(project: Project, report: Report) -> None:
    for row in project.rows:
        instruction = INSTRUCTIONS.get(row.opcode)
        # A conversion's constant reaches MCode already encoded.
        if row.data_type is DataType.DINT and instruction and instruction.family != "CONVERT":
            for operand in row.inputs:
                if isinstance(operand, Literal):
                    _check_dint(int(operand.value(DataType.DINT)), "this constant", row.place, report)
    for tag in project.tags:
        _check_initial(tag, report)
    _check_channel_names(project, report)
