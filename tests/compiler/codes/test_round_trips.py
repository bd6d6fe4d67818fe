"""Whatever a dialect can carry comes back from its bytes, and damaged bytes give only our own error."""

import contextlib
import itertools
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compiler.codes.ccode import decode_ccode, encode_ccode, network_in, with_network
from compiler.codes.ccode.sections import initial_values, retained
from compiler.codes.mcode import decode_mcode
from compiler.model.addresses import BANKS, Address, DataType, address_at, parse_address
from compiler.model.diagnostics import CompileError
from compiler.model.instructions import INSTRUCTIONS
from compiler.model.modules import EXPANSION_KINDS, MODES, new_module, next_free_words
from compiler.model.project import Dialect, LogicBlock, Model, Network
from compiler.model.rows import Literal, Operation, Ref
from compiler.model.settings import FUNCTIONS, ModbusRequest, Serial, ServerMapping, Task, default_settings
from compiler.model.tags import Tag, with_slots
from tests.compiler.samples import encode_mcode

FORMS = [(Dialect.CURRENT, False), *itertools.product((Dialect.SRS, Dialect.XMPS1000), (False, True))]
CELLS = [
    Address(bank.area, number, bit)
    for bank in BANKS
    for number in (bank.first, bank.first + 1, bank.last)
    for bit in ((0, 7, 15) if bank.dotted else (None,))
]
addresses = st.sampled_from(CELLS)
words = st.sampled_from([0, 15, 35, 36, 8484, 2**32 - 1]) | st.integers(0, 2**32 - 1)
refs = st.builds(Ref, addresses, st.booleans())
operands = refs | st.builds(Literal, words)
byte = st.integers(0, 255)
ips = st.tuples(byte, byte, byte, byte).map(lambda octets: ".".join(map(str, octets)))
networks = st.builds(Network, ips, ips, ips, st.booleans())


def carried(dialect):
    for instruction in INSTRUCTIONS.values():
        old = instruction.opcode & 0xFF <= 0x25 and not instruction.name.startswith("ALARM")
        if dialect is Dialect.SRS and instruction.opcode in (0x26, 0x34, 0x35, 0x36):
            continue  # refused, or renumbered: see test_specification.py
        for kind in instruction.types:
            if (old and kind.code <= 10) if dialect is Dialect.XMPS1000 else instruction.opcode < 0x100:
                yield instruction, kind


def rows_of(instruction, kind, operand, address, wide=False):
    count = 8 if wide and instruction.variadic else len(instruction.inputs)
    inputs = (Literal(3),) if instruction.family == "MQTT" else tuple(operand() for _ in range(count))
    return Operation(instruction, kind, inputs, tuple(address() for _ in instruction.outputs)).rows()


@st.composite
def programs(draw, dialect):
    blocks = []
    for number in range(1, draw(st.integers(1, 3)) + 1 if dialect is Dialect.CURRENT else 2):
        rows = []
        for instruction, kind in draw(
            st.lists(st.sampled_from(list(carried(dialect))), min_size=number == 1, max_size=4)
        ):
            wide = dialect is Dialect.XMPS1000
            first, *rest = rows_of(instruction, kind, lambda: draw(operands), lambda: draw(addresses), wide)
            rows += [replace(first, enable=draw(st.none() | refs), instance=draw(byte)), *rest]
        conditions = draw(st.lists(refs, max_size=2 * (dialect is Dialect.CURRENT)))
        blocks.append(LogicBlock(f"B{number:02}", tuple(rows), tuple(conditions)))
    if dialect is Dialect.CURRENT and draw(st.booleans()):
        blocks.append(LogicBlock("IHB02", blocks[0].rows, interrupt=2))
    return tuple(blocks)


@st.composite
def configurations(draw, current):
    def with_modes(module):
        channels = [c for c in module.channels if current or not c.is_diagnostic]
        modes = [draw(st.integers(0, 0 if c.address.is_bit else len(MODES[c.kind]) - 1)) for c in channels]
        module = replace(
            module, channels=tuple(replace(c, mode=m) for c, m in zip(channels, modes, strict=True))
        )
        return module.with_filter(draw(st.integers(0, 20))) if current else module.with_default_filter()

    base = default_settings(draw(st.sampled_from(Model)))
    modules = [with_modes(base.on_board)]
    kinds = draw(st.lists(st.sampled_from(EXPANSION_KINDS), max_size=5))
    for kind in kinds if current else sorted(kinds, key=lambda kind: kind.srs_code is None):
        modules.append(with_modes(new_module(kind, *next_free_words([base.on_board, *modules]))))
    short, functions = st.integers(0, 65535), st.sampled_from(FUNCTIONS)
    shared = (byte, functions, short, byte, addresses, words)
    rtu = st.builds(ModbusRequest, *shared, disabled_by=st.none() | addresses if current else st.none())
    server = st.builds(ServerMapping, short, addresses, st.integers(1, 4), short, byte)
    configuration = replace(
        base,
        on_board=modules[0],
        expansions=tuple(modules[1:]),
        network=draw(networks),
        serial=Serial(
            timeout_ms=draw(st.integers(50, 65535)), minimum_interface=draw(st.integers(35, 255)) / 10
        ),
        task=Task(draw(short), draw(st.booleans()), draw(short)) if current else Task(),
        modbus_rtu=tuple(draw(st.lists(rtu, max_size=3))),
        modbus_client=tuple(draw(st.lists(st.builds(ModbusRequest, *shared, ips, short), max_size=3))),
        modbus_server=tuple(draw(st.lists(server, max_size=3))),
        remote_counts=draw(st.sampled_from([(), (8, 0, 4, 0, 0, 0)])),
    )
    kinds = [
        ("F2", "BOOL", True),
        ("W4", "INT", -5),
        ("W4", "DINT", -(2**31)),
        ("W4", "DWORD", 70000),
        ("P5", "REAL", 0.1),
    ]
    tags = [
        Tag(
            "",
            Address(area, 2 * n),
            DataType(kind),
            draw(st.sampled_from([None, 0, value])),
            draw(st.booleans()),
        )
        for n, (area, kind, value) in enumerate(draw(st.lists(st.sampled_from(kinds), max_size=6)))
    ]
    return configuration, with_slots(tags)


def test_every_address_has_one_number():
    assert all(address_at(cell.memory) == cell == parse_address(str(cell).lower()) for cell in CELLS)
    firsts = {"F2:256": 574254080, "W4:256": 536991136, "X8:256": 574321664, "Y9:256": 536992768}
    firsts |= {"Z10:000": 536994304, "D10:000": 574244864, "I1:003.04": 574111952, "C7:000": 536989216}
    assert {text: parse_address(text).memory for text in firsts} == firsts


@pytest.mark.parametrize(("dialect", "binary"), FORMS)
def test_every_instruction_and_type_comes_back(dialect, binary):
    cells = itertools.cycle(CELLS)
    rows = [
        row
        for instruction, kind in carried(dialect)
        for row in rows_of(instruction, kind, lambda: Ref(next(cells)), lambda: next(cells))
    ]
    decoded = decode_mcode(encode_mcode([LogicBlock("B01", tuple(rows))], dialect, binary))
    assert (decoded.blocks[0].rows, decoded.dialect, decoded.binary) == (tuple(rows), dialect, binary)


@pytest.mark.parametrize(("dialect", "binary"), FORMS)
@settings(max_examples=15)
@given(data=st.data())
def test_programs_come_back(dialect, binary, data):
    blocks = data.draw(programs(dialect))
    assert decode_mcode(encode_mcode(blocks, dialect, binary)).blocks == blocks


@pytest.mark.parametrize(("dialect", "binary"), FORMS[:3])
@settings(max_examples=15)
@given(data=st.data(), network=networks)
def test_configurations_come_back_and_readdressing_equals_building(dialect, binary, data, network):
    configuration, tags = data.draw(configurations(dialect is Dialect.CURRENT))
    encoded = encode_ccode(configuration, tags, dialect, binary)
    decoded = decode_ccode(encoded)
    assert decoded.settings == configuration
    assert (retained(decoded.tags), initial_values(decoded.tags)) == (retained(tags), initial_values(tags))
    moved = with_network(encoded, network)
    assert moved == encode_ccode(replace(configuration, network=network), tags, dialect, binary)
    assert network_in(moved) == network


@pytest.mark.parametrize(("dialect", "binary"), FORMS)
def test_cut_or_lengthened_files_are_refused_and_changed_ones_never_crash(dialect, binary):
    rows = rows_of(INSTRUCTIONS[4], DataType.INT, lambda: Literal(5), lambda: Address("W4", 1))
    files = {
        decode_mcode: encode_mcode([LogicBlock("B01", rows)], dialect, binary),
        decode_ccode: encode_ccode(default_settings(Model.XM17ADT), (), dialect, binary),
    }
    for decode, data in files.items():
        for damaged in (*(data[:end] for end in range(len(data.rstrip()))), data + b"0\r\n"):
            with pytest.raises(CompileError):
                decode(damaged)
        for at in range(len(data)):
            with contextlib.suppress(CompileError):
                decode(data[:at] + bytes([data[at] ^ 9]) + data[at + 1 :])
