"""Whether an address suits a pin: its type, its tag, its channel, and whether it may be written."""

from compiler.model.addresses import SLOT_AREAS, Address, DataType
from compiler.model.diagnostics import Severity
from compiler.model.project import Project
from compiler.model.settings import ModbusRequest, ServerMapping
from compiler.model.status import STATUS_WORDS

Finding = tuple[Severity, str, str]  # with its code and message

# Where a value that is not a bit can be.
AREAS = {
    DataType.BOOL: ("S3", "I1", "Q0"),
    DataType.BYTE: ("W4", "S3"),
    DataType.WORD: ("W4", "T6", "C7", "I1", "Q0", "S3"),
    DataType.INT: ("W4", "S3"),
    DataType.DWORD: ("W4", "S3"),
    DataType.UDINT: ("W4", "S3"),
    DataType.DINT: ("W4",),
    DataType.REAL: ("P5", "I1", "Q0", "S3"),
}
_MEMORY = ("W4", "P5", "T6", "C7", "F2")


def misfit(address: Address, kind: DataType) -> str | None:
    """Why a value of this type cannot be at this address."""
    if address.area in SLOT_AREAS:
        return f"{address} is where a retentive tag is kept; use the tag's own address"
    if address.is_bit:
        return None if kind is DataType.BOOL else f"{address} is a bit, but {kind.with_article} is needed"
    if address.area not in AREAS.get(kind, ()):
        places = "F2, or a bit of I1 or Q0" if kind is DataType.BOOL else ", ".join(AREAS.get(kind, ()))
        return f"{address} cannot hold {kind.with_article}; use {places}"
    if kind.size == 4 and address.area == "W4" and address.number == address.bank.last:
        return f"{kind.with_article} takes two words, and memory does not go on after {address}; move it"
    return None


class Operands:
    """Answers are remembered: a large program names the same few addresses again and again."""

    def __init__(self, project: Project, tagged: bool) -> None:
        self._project = project
        self._tagged = tagged
        self._channels = {c.address: c for module in project.settings.modules for c in module.channels}
        self._words = {(address.area, address.number) for address in self._channels}
        entries: list[ModbusRequest | ServerMapping] = [*project.modbus_rtu, *project.modbus_client]
        entries += project.modbus_server
        self._by_modbus = {
            (entry.address.area, number)
            for entry in entries
            for number in range(
                entry.address.number, entry.address.number + self._words_in(entry.address, entry.length)
            )
        }
        self._answers: dict[tuple[int, DataType, bool], Finding | None] = {}
        self.used: set[Address] = set()

    @staticmethod
    def _words_in(address: Address, length: int) -> int:
        return min(length if address.bit is None else (address.bit + length + 15) // 16, 256)

    def name(self, address: Address) -> str:
        tag = self._project.tags_by_address.get(address)
        return f"{tag.name} ({address})" if tag and tag.name != str(address) else str(address)

    def judge(self, address: Address, kind: DataType, written: bool) -> Finding | None:
        key = (address.memory, kind, written)
        if key not in self._answers:
            self.used.add(address)
            self._answers[key] = self._judged(address, kind, written)
        return self._answers[key]

    def _judged(self, address: Address, kind: DataType, written: bool) -> Finding | None:
        area = address.area
        if cause := misfit(address, kind):
            return "error", "wrong-type", cause
        if written and area == "I1":
            return (
                "error",
                "write-to-input",
                f"{self.name(address)} is an input, which logic cannot write; use a flag or word",
            )
        if area == "S3":
            word = STATUS_WORDS.get(address.number)
            if word is None:
                return "warning", "unmapped-address", f"{address} is no known status word; check the number"
            if written and not word.writable:
                return (
                    "error",
                    "write-to-input",
                    f"{word.name} ({address}) is set by the unit; it can only be read",
                )
            return self._too_wide(address, kind)
        if area in ("I1", "Q0"):
            return self._judged_channel(address, kind, written) if self._project.configured else None
        if area in _MEMORY and not self._project.compiled:
            tag = self._project.tags_by_address.get(address)
            if tag is None and self._tagged:
                return (
                    "warning",
                    "untagged-address",
                    f"{address} has no tag; are the files from one compilation?",
                )
            if tag and tag.type is not kind and {tag.type, kind} != {DataType.DWORD, DataType.UDINT}:
                message = (
                    f"{self.name(address)} is {tag.type.with_article}, but {kind.with_article} is needed"
                )
                return "error", "wrong-type", f"{message}; convert it first"
        return None

    def _too_wide(self, address: Address, kind: DataType) -> Finding | None:
        """The vendor's tool allows this, and no document says that the firmware converts the value."""
        tag = self._project.tag_at(address)
        if kind.size == 4 and tag.type.size < 4:
            message = (
                f"{self.name(address)} is one word, and as {kind.with_article} it may take in the "
                "next word too; convert it first"
            )
            return "warning", "wrong-type", message
        return None

    def _judged_channel(self, address: Address, kind: DataType, written: bool) -> Finding | None:
        word, name = (address.area, address.number), self.name(address)
        if channel := self._channels.get(address):
            if kind is DataType.BOOL and channel.type is not kind:
                return (
                    "error",
                    "wrong-type",
                    f"{name} is an analog channel, but a BOOL is needed; compare it first",
                )
            return self._too_wide(address, kind)
        if address.is_bit or word not in self._words:
            if word in self._by_modbus or self._project.settings.remote_counts:
                return None
            message = f"{name} is no channel of this {self._project.model} or its modules; add the module"
            return "error" if written else "warning", "unmapped-address", f"{message}, or correct the address"
        return None
