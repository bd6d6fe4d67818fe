"""The outputs that a change can affect. It may name one too many, and must never miss one."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import PACKED_FLAGS
from compiler.model.project import Project, Setting
from compiler.model.rows import Operation, Ref, operations
from compiler.model.settings import ModbusRequest, cells_moved

_WRITING = (5, 6, 15, 16)  # Modbus functions

Bits = frozenset[int]  # of memory, since a word and its bits, or a long value and two words, overlap


def _bits(address: Address, kind: DataType) -> Bits:
    byte, bit = address.location
    if bit is not None:
        return frozenset({8 * byte + bit})
    return frozenset(range(8 * byte, 8 * (byte + max(kind.size, address.default_type.size))))


def _run_of(first: Address, count: int) -> Iterator[Address]:
    with suppress(ValueError):
        for step in range(count):
            yield first.after(step)


def _moved(request: ModbusRequest) -> list[Address]:
    return list(_run_of(request.address, cells_moved(request.address, request.length)))


class _Flow:
    """How one program computes each cell, whatever the numbers of its temporaries, and what reads what."""

    def __init__(self, project: Project, forms: dict[object, int]) -> None:
        self.writers: dict[tuple[Address, DataType], list[int]] = defaultdict(list)
        self._feeds: dict[int, list[Bits]] = defaultdict(list)
        self._forms = forms  # shared by both sides, so that equal computations get equal numbers
        self._temporaries: dict[Address, int] = {}
        self._carried: set[Address] = set()  # temporaries that are read before they are written
        self._versions: dict[int, int] = defaultdict(int)
        for block in project.blocks:
            for operation in operations(block.rows):
                self._take(operation, block.conditions, block.interrupt)

    def _read(self, ref: Ref, kind: DataType) -> object:
        address = ref.address
        if address.area == "D10":
            if address in self._temporaries:
                return ref.negated, self._temporaries[address]
            self._carried.add(address)
        # Moving a rung past the one that writes its input changes what it sees.
        return ref, max(self._versions[bit] for bit in _bits(address, kind))

    def _take(self, operation: Operation, conditions: tuple[Ref, ...], interrupt: int) -> None:
        instruction, writes = operation.instruction, operation.writes()
        given = [
            (operand, instruction.input_type(pin, operation.data_type))
            for pin, operand in enumerate(operation.inputs)
        ]
        given += [(ref, DataType.BOOL) for ref in (operation.enable, *conditions)]
        if instruction.name == "PACK" and isinstance(first := operation.inputs[0], Ref):
            given += [(Ref(flag), DataType.BOOL) for flag in _run_of(first.address, PACKED_FLAGS)]
        if instruction.name == "UNPACK" and writes:
            writes = [(flag, DataType.BOOL) for flag in _run_of(writes[0][0], PACKED_FLAGS)]
        inputs = tuple(self._read(one, kind) if isinstance(one, Ref) else one for one, kind in given)
        used = tuple(output is not None for output in operation.outputs)
        written = frozenset[int]().union(*(_bits(*write) for write in writes))
        for operand, kind in given:
            for bit in _bits(operand.address, kind) if isinstance(operand, Ref) else ():
                self._feeds[bit].append(written)
        for pin, (address, kind) in enumerate(writes):
            earlier = self._temporaries.get(address)  # a disabled rung leaves that one's value
            form = (instruction.opcode, operation.data_type, interrupt, inputs, used, pin, earlier)
            number = self._forms.setdefault(form, len(self._forms))
            if address.area == "D10":
                self._temporaries[address] = number
            if address.area != "D10" or address in self._carried:
                self.writers[address, kind].append(number)
            for bit in _bits(address, kind):
                self._versions[bit] += 1

    def reached_from(self, changed: set[int]) -> set[int]:
        reached, waiting = set(changed), list(changed)
        while waiting:
            for written in self._feeds.get(waiting.pop(), ()):
                waiting += written - reached
                reached |= written
        return reached


def _starts(project: Project) -> set[tuple[Address, DataType, object]]:
    """What each cell holds before the first scan, and the Modbus requests that fill or send it."""
    settings = project.settings
    tags = (tag for tag in project.tags if tag.initial or tag.retentive)
    requests = (*settings.modbus_rtu, *settings.modbus_client)
    channels = (channel for module in settings.modules for channel in module.channels)
    return {
        *((tag.address, tag.type, (tag.initial, tag.slot)) for tag in tags),
        *((cell, cell.default_type, request) for request in requests for cell in _moved(request)),
        *((channel.address, channel.address.default_type, channel) for channel in channels),
    }


def _set_by(project: Project, parameters: Collection[str]) -> Iterator[tuple[Address, DataType]]:
    settings = project.settings
    for target in (target for one in project.parameters if one.name in parameters for target in one.targets):
        if target.setting is Setting.INITIAL:
            yield project.tags[target.index].address, project.tags[target.index].type
        elif target.setting is not Setting.SLAVE_ID:
            requests = (
                settings.modbus_rtu if target.setting is Setting.RTU_SLAVE_ID else settings.modbus_client
            )
            yield from ((cell, cell.default_type) for cell in _moved(requests[target.index]))


def _outputs(project: Project, flow: _Flow) -> set[Address]:
    """The terminals that it drives, and the cells that it writes to other devices."""
    requests = (*project.settings.modbus_rtu, *project.settings.modbus_client)
    driven = [
        *(address for address, _ in flow.writers),
        *(tag.address for tag in project.tags if tag.initial),
    ]
    sent = (cell for request in requests if request.function in _WRITING for cell in _moved(request))
    return {*(address for address in driven if address.area == "Q0"), *sent}


def affected_outputs(old: Project | None, new: Project, parameters: Collection[str] = ()) -> list[Address]:
    """`parameters` are those whose values change. Without `old`, it is every output of the new program."""
    forms: dict[object, int] = {}
    after = _Flow(new, forms)
    outputs = _outputs(new, after)
    if old is not None:
        before = _Flow(old, forms)
        cells = [
            *(
                key
                for key in {*before.writers, *after.writers}
                if before.writers.get(key) != after.writers.get(key)
            ),
            *((address, kind) for address, kind, _ in _starts(old) ^ _starts(new)),
            *_set_by(new, parameters),
        ]
        changed = {bit for cell in cells for bit in _bits(*cell)}
        reached = before.reached_from(changed) | after.reached_from(changed)
        outputs = {one for one in outputs | _outputs(old, before) if _bits(one, one.default_type) & reached}
    return sorted(outputs, key=str)
