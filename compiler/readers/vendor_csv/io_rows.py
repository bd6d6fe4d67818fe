"""The rows of Config.csv that list modules, channels and tags."""

import re
from dataclasses import replace

from compiler.model.addresses import parse_type
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.modules import (
    EXPANSION_KINDS,
    MAX_MODULES,
    MODES,
    Channel,
    Module,
    find_module_kind,
    parse_mode,
)
from compiler.model.settings import Settings, parse_model
from compiler.model.tags import Tag
from compiler.readers.vendor_csv.cells import plain
from compiler.readers.vendor_csv.records import Record

_ON_BOARD, _EXPANSION, _REMOTE, _NO_MODULE = "onboardio", "expansionio", "remoteio", ("nil", "default")
# Codes are hex. The specification's 10 may be hex or decimal, and its 12 became 11.
_BY_CODE = {code: kind for kind in EXPANSION_KINDS for code in (kind.code, kind.srs_code)}


def _expansion_name(cell: str) -> str:
    code = re.fullmatch(r"(?:0x)?([0-9a-f]{1,4})", cell.lower())
    kind = _BY_CODE.get(int(code[1], 16)) if code else find_module_kind(cell)
    if kind is None or kind not in EXPANSION_KINDS:
        choices = ", ".join(f"0x{kind.code:04X} ({kind.name})" for kind in EXPANSION_KINDS)
        raise ValueError(f"{cell!r} is not an expansion module; use one of {choices}")
    return kind.name


def _remote_name(cell: str) -> str:
    kind = find_module_kind(cell)
    return kind.name if kind and kind.remote else cell


class IoRows:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._modules: dict[str, list[tuple[Module, list[Channel]]]] = {
            _ON_BOARD: [],
            _EXPANSION: [],
            _REMOTE: [],
        }
        self._channels: list[Channel] | None = None  # of the module that rows now add to
        self._owner = ""
        self.tags: list[Tag] = []

    def _start(self, record: Record) -> None:
        listed, self._channels, self._owner = plain(record.text("IO List")), [], ""
        if listed in _NO_MODULE:
            group = record.text("Model")
            local = group.lower().endswith(" tags") and plain(group) != "userdefinedtags"
            self._channels, self._owner = None, group[: -len(" Tags")] if local else ""
            return
        if listed not in self._modules:
            message = f"{record.text('IO List')!r} is not one of OnBoardIO, ExpansionIO, RemoteIO, NIL"
            raise refusal("bad-cell", message, record.place.at("IO List"))
        readers = {_ON_BOARD: lambda cell: parse_model(cell).value, _EXPANSION: _expansion_name}
        name = record.parsed("Model", readers.get(listed, _remote_name))
        if len(self._modules[listed]) == MAX_MODULES:
            raise refusal("too-many", f"there are more than {MAX_MODULES} modules", Place(record.place.file))
        # Rows are in the order of creation, so a module's diagnostic bits can come long after its channels.
        label = record.text("Label").upper()
        for module, channels in self._modules[listed]:
            later = listed == _ON_BOARD or label.endswith(("_OR", "_OL"))
            if later and module.name == name and all(channel.label != label for channel in channels):
                self._channels = channels
                return
        self._modules[listed].append((Module(name, (), record.place), self._channels))

    def _mode(self, record: Record, kind: str) -> int:
        cell = record.text("Mode")
        if not cell or kind not in MODES:
            return 0
        if not cell.isdigit():
            return record.parsed("Mode", lambda text: parse_mode(kind, text))
        record.indexed("Mode", ("unset", *MODES[kind][1:]))
        if record.number("Mode") == 0 and kind[0] == "U":
            message = (
                "mode 0 is taken as unset, but in files from early 2023 it meant Digital and all universal "
                "modes were one lower; check them"
            )
            self._report.warning("old-mode-numbers", message, record.place.at("Mode"))
        return record.number("Mode")

    def add(self, record: Record) -> None:
        in_memory = record.kind == "memoryaddress"
        if record.text("IO List") and not in_memory:
            self._start(record)
        if record.text("Logical Address").startswith("'"):
            return
        address = record.address("Logical Address")
        name = record.text("Tag") or str(address)
        if in_memory or self._channels is None:
            kind = record.parsed("Label", parse_type)
            self.tags.append(
                Tag(name, address, kind, owner="" if in_memory else self._owner, place=record.place)
            )
            return
        channel = Channel(record.parsed("Label", str.upper), address)
        channel = replace(channel, mode=0 if channel.is_diagnostic else self._mode(record, channel.kind))
        self._channels.append(channel)
        self.tags.append(Tag(name, address, channel.type, place=record.place))

    def settings(self, file: str) -> Settings:
        """With the filters of a new project, since the file has none."""
        on_board, expansions, remotes = (
            [replace(module, channels=tuple(channels)) for module, channels in group]
            for group in self._modules.values()
        )
        if len(on_board) != 1:
            self._report.raise_errors()
            message = (
                "the model is not clear: exactly one IO_Mapping row must have OnBoardIO and the model's name"
            )
            raise refusal("bad-setting", message, Place(file))
        return Settings(
            parse_model(on_board[0].name),
            on_board[0].with_default_filter(),
            expansions=tuple(module.with_default_filter() for module in expansions),
            remotes=tuple(remotes),
        )
