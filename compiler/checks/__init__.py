"""The rules that a project must keep, whatever its source. docs/reference/checks.md lists them."""

from dataclasses import replace

from compiler.checks.logic import check_logic
from compiler.checks.memory import MemoryUse, check_memory, memory_use
from compiler.checks.modbus import check_modbus
from compiler.checks.mqtt import check_mqtt
from compiler.checks.set_points import check_set_points
from compiler.checks.settings import check_settings
from compiler.checks.tags import check_parameters, check_tags
from compiler.model.diagnostics import Report
from compiler.model.project import Dialect, Project

__all__ = ["MemoryUse", "check", "memory_use"]


def check(
    project: Project, report: Report, *, vendor: bool = False, dialect: Dialect = Dialect.CURRENT
) -> None:
    """`vendor`: the source is the vendor tool's, where every address has a tag."""
    found = Report() if project.compiled else report
    used = check_logic(project, found, tagged=vendor and project.configured and not project.compiled)
    if project.configured:
        check_settings(project.settings, found)
        used |= check_modbus(project, found)
        used |= check_mqtt(project, found, vendor=vendor)
        # After an error, rungs are missing and their tags would seem unused.
        whole = project.programmed and not project.compiled and not found.errors
        check_tags(project, used if whole else None, found)
        check_parameters(project, found)
        check_set_points(project, found)
    check_memory(project, found, dialect)
    if project.compiled:
        # The vendor's tool made these files, and they go out as they are.
        report.extend(replace(diagnostic, severity="warning") for diagnostic in found.diagnostics)
