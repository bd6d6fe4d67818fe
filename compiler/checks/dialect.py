"""Where a project goes beyond a specification's dialect, although its files can still be written."""

from collections.abc import Iterable

from compiler.codes.specification import SPECIFIED_OPCODES
from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import Diagnostic, Place, Report
from compiler.model.project import Dialect, Model, Project
from compiler.model.rows import Operation, operations

_LAST_NUMBER = 255
_MODELS = (Model.XM14DT, Model.XM17ADT)
_SHARED_NUMBERS = ("TON", "TOFF", "TP")


class _Beyond:
    """Says each thing once, at its first place."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._said: set[str] = set()
        self._timers: dict[int, str] = {}
        self.report = Report()

    def note(self, what: str, place: Place | None) -> None:
        if what not in self._said:
            self._said.add(what)
            message = f"the specification of {self._dialect} has no {what}; its firmware may not take this"
            self.report.warning("beyond-dialect", message, place)

    def addresses(self, addresses: Iterable[Address | None], place: Place | None) -> None:
        for address in filter(None, addresses):
            if address.area == "Z10":
                self.note("retentive values of 32 bits (Z10)", place)
            elif address.number > _LAST_NUMBER and address.area != "D10":
                self.note(f"{address} (that area ends at {_LAST_NUMBER})", place)

    def operation(self, operation: Operation) -> None:
        instruction, place = operation.instruction, operation.place
        self.addresses((address for address, _ in (*operation.reads(), *operation.writes())), place)
        if self._dialect is not Dialect.SRS:  # xmps1000 refuses what it lacks
            return
        if instruction.opcode not in SPECIFIED_OPCODES:
            self.note(f"instruction {instruction.name}", place)
        elif operation.data_type.code > DataType.RTON.code:
            self.note(f"data type {operation.data_type}", place)
        elif instruction.family == "RTON" and operation.inputs[1] is not None:
            self.note(f"RESET input on {instruction.name}, and expects the preset in its place", place)
        elif instruction.family in _SHARED_NUMBERS:
            other = self._timers.setdefault(operation.instance, instruction.name)
            if other != instruction.name:
                self.note(f"two timers of one number, as {other} and {instruction.name} have here", place)


def beyond_dialect(project: Project, dialect: Dialect) -> tuple[Diagnostic, ...]:
    """Warnings for a project without errors. What a dialect cannot carry at all is refused in building."""
    if dialect == Dialect.CURRENT or project.compiled:
        return ()
    key = ("beyond", dialect)  # a rollout asks for every unit
    if key not in project.built:
        project.built[key] = _warnings(project, dialect)
    warnings: tuple[Diagnostic, ...] = project.built[key]
    return warnings


def _warnings(project: Project, dialect: Dialect) -> tuple[Diagnostic, ...]:
    beyond = _Beyond(Dialect(dialect))
    if project.configured and project.model not in _MODELS:
        beyond.note(f"model {project.model}", None)
    for block in project.blocks:
        for operation in operations(block.rows):
            beyond.operation(operation)
    for tag in project.tags:
        if tag.slot or tag.initial is not None:
            beyond.addresses((tag.address, tag.slot), tag.place)
    for request in (*project.modbus_rtu, *project.modbus_client):
        beyond.addresses((request.address,), request.place)
    for entry in project.modbus_server:
        beyond.addresses((entry.address,), entry.place)
    return beyond.report.warnings
