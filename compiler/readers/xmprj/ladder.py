"""A project file's blocks and main ladder. As in the vendor's tool, only what Main calls is read."""

import re
from dataclasses import replace

from compiler.model.addresses import TYPES_BY_CODE, DataType, parse_type
from compiler.model.diagnostics import Place, Report
from compiler.model.instructions import BY_NAME, INSTRUCTIONS, XMPS1000_ONLY, Instruction
from compiler.model.project import FunctionBlock
from compiler.model.rungs import Block, Constant, Contact, Pin, Rung, Term, renamed
from compiler.readers.lowering import Call
from compiler.readers.xmprj.devices import devices
from compiler.readers.xmprj.document import Element
from compiler.readers.xmprj.rung_syntax import (
    BlockFields,
    RungSyntaxError,
    is_disabled,
    parse_call,
    parse_rung,
)
from compiler.readers.xmprj.tags import system_tag_addresses

_USER_BLOCK = "9999"
_EARLY_UNPACK = 0x0402  # August 2023; PID took its opcode later
_UNUSED = ("", "-", "A5:999")
_DEFAULT_COMMENT = "Comments"


def read_ladder(root: Element, report: Report) -> tuple[list[Call], list[FunctionBlock]]:
    ladder = _Ladder(root, report)
    calls = ladder.calls()
    return calls, ladder.functions()


class _Ladder:
    def __init__(self, root: Element, report: Report) -> None:
        self._root = root
        self._report = report
        self._blocks = {block.value("Name"): block for block in reversed(list(root.all("Blocks", "Block")))}
        self._system = system_tag_addresses(root)
        self._topics = {
            (device.attributes["type"].upper(), device.value("keyvalue") or device.value("key"))
            for device in devices(root, "Publish", "Subscribe")
        }
        self._read: dict[str, tuple[Rung, ...]] = {}

    def calls(self) -> list[Call]:
        calls = []
        for number, line in enumerate(self._root.all("MainLadderLogic", "string"), 1):
            if is_disabled(line.text):
                continue
            place = replace(line.place, column=f"Main, rung {number}", text=line.text.strip())
            try:
                name, contacts = parse_call(line.text)
            except RungSyntaxError as error:
                self._report.error("syntax", str(error), place)
                continue
            if not re.fullmatch(r"Interrupt_Logic_Block0[1-4]", name):
                conditions = tuple(replace(c, name=self._present_name(c.name)) for c in contacts)
                calls.append(Call(name or f"Empty{number}", self._called(name, place), conditions, place))
        for name, block in reversed(self._blocks.items()):
            if (
                name not in self._read
                and block.value("Type") != "UDFB"
                and any(block.all("Elements", "string"))
            ):
                message = f"Main does not call {name}, so it is not compiled"
                self._report.warning("uncalled-block", message, block.place)
        return calls

    def _called(self, name: str, place: Place) -> tuple[Rung, ...]:
        if name not in self._blocks:
            if name:
                self._report.warning(
                    "unknown-block", f"there is no block {name}; its call does nothing", place
                )
            return ()
        if name in self._read:
            message = (
                f"{name} is called twice. Each call gets its own rows here, whereas the vendor's tool "
                "makes both calls run every row between them, so the checksums will differ"
            )
            self._report.warning("repeated-call", message, place)
        else:
            self._read[name] = self._rungs(self._blocks[name])
        return self._read[name]

    def functions(self) -> list[FunctionBlock]:
        """The user function blocks that the called blocks use."""
        blocks = (rung.block for rungs in self._read.values() for rung in rungs)
        used = {block.name for block in blocks if block and block.user}
        functions = []
        for info in self._root.all("UDFBInfo", "UDFBInfo"):
            name = info.value("UDFBName")
            body = self._blocks.get(f"{name} Logic")
            if name not in used:
                message = f"nothing calls the function block {name}, so it is not compiled"
                self._report.warning("uncalled-block", message, info.place)
                continue
            if body is None:
                self._report.error("unknown-block", f"the block '{name} Logic' is missing", info.place)
            inputs, outputs = self._pins(info, "Input"), self._pins(info, "Output")
            functions.append(
                FunctionBlock(name, inputs, outputs, self._rungs(body) if body else (), info.place)
            )
        return functions

    def _pins(self, info: Element, side: str) -> tuple[tuple[str, DataType], ...]:
        return tuple(
            (pin.value("Text"), pin.parsed("DataType", parse_type, DataType.BOOL, self._report))
            for pin in info.all("UDFBlocks", "UserDefinedFunctionBlock")
            if pin.value("Type") == side
        )

    def _present_name(self, name: str) -> str:
        return self._system.get(name, name)

    def _rungs(self, block: Element) -> tuple[Rung, ...]:
        comments = dict(enumerate((line.text.strip() for line in block.all("Comments", "string")), 1))
        name = block.value("Name")
        rungs = []
        for number, line in enumerate(block.all("Elements", "string"), 1):
            if is_disabled(line.text):
                continue
            place = replace(line.place, column=f"{name}, rung {number}", text=line.text.strip())
            try:
                saved = parse_rung(line.text)
                called = self._block(saved.block, place) if saved.block else None
            except RungSyntaxError as error:
                self._report.error("syntax", str(error), place)
                continue
            comment = "" if comments.get(number) == _DEFAULT_COMMENT else comments.get(number, "")
            rungs.append(
                renamed(Rung(saved.condition, saved.coils, called, comment, place), self._present_name)
            )
        return tuple(rungs)

    def _block(self, fields: BlockFields, place: Place) -> Block:
        inputs, outputs = list(fields.inputs), list(fields.outputs)
        if fields.opcode == _USER_BLOCK:
            return Block(fields.name, _pins(inputs), _pins(outputs), user=True)
        instruction, data_type = _instruction(fields)
        if instruction.family == "MQTT":
            inputs, outputs = outputs[1:2], outputs[:1]
            if not inputs or (instruction.name, inputs[0]) not in self._topics:
                raise RungSyntaxError("its MQTT topic does not exist. Choose one in the vendor's tool")
        elif instruction.family == "RTON" and all(text in _UNUSED for text in inputs[2:]):
            inputs.insert(1, "")  # the two-input form has its preset second
        elif instruction.name == "SCALE" and len(outputs) > 1 and not outputs[0].startswith("P5:"):
            outputs[:2] = outputs[1], outputs[0]  # the tool stores OUT between the two error bits
        elif instruction.name == "PID" and len(inputs) < len(instruction.inputs):
            message = f"PID lists only {len(inputs)} inputs; assuming that those left out are its last"
            self._report.warning("assumed", message, place)
        for text in inputs:
            if text.startswith(("+", ".")):
                message = (
                    f"the vendor's tool would mark the constant {text} as unused, since it starts with no "
                    "digit. It is compiled as drawn, so the checksum will differ from the tool's"
                )
                self._report.warning("tool-differs", message, place)
        # The tool renumbers every other kind of instance when it compiles.
        keeps_number = instruction.prefix in ("PK", "UPK") and re.fullmatch(
            instruction.prefix + "[0-9]{1,4}", fields.instance
        )
        instance = fields.instance if keeps_number else None
        return Block(instruction.name, _pins(inputs), _pins(outputs), data_type, instance)


def _hexadecimal(text: str) -> int:
    return int(text, 16) if re.fullmatch(r"[0-9A-Fa-f]{1,4}", text) else -1


def _instruction(fields: BlockFields) -> tuple[Instruction, str | None]:
    code = _hexadecimal(fields.opcode)
    instruction = BY_NAME["UNPACK"] if code == _EARLY_UNPACK else INSTRUCTIONS.get(code >> 4)
    if instruction is None or instruction.opcode & XMPS1000_ONLY:
        raise RungSyntaxError(f"{fields.name} (opcode {fields.opcode}) is no instruction of these models")
    if len(instruction.types) == 1:
        return instruction, None
    # A conversion's DT is a code of the editor's own; its opcode ends in the target's type.
    number = code & 0xF if instruction.family == "CONVERT" else _hexadecimal(fields.data_type)
    if number not in TYPES_BY_CODE:
        raise RungSyntaxError(f"{fields.name} has no data type (DT:{fields.data_type}). Choose it again")
    return instruction, TYPES_BY_CODE[number].value


def _pins(texts: list[str]) -> tuple[Pin, ...]:
    return tuple(Pin("", _operand(text)) for text in texts)


def _operand(text: str) -> Term | None:
    if text in _UNUSED:
        return None
    if text[0] in "0123456789+-.":
        return Constant(text)
    return Contact(text.removeprefix("~"), text.startswith("~"))
