"""One unit's memory and clock, and the scans that change them."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta

from compiler.model.addresses import Address, DataType
from compiler.model.project import Project
from compiler.model.settings import Task
from compiler.model.values import Value, from_word, to_word
from compiler.runtime import firmware
from compiler.runtime.instances import NEVER, Instance, ScanClock
from compiler.runtime.memory import SIZE, Cell
from compiler.runtime.program import Note, program_of

_INPUTS = slice(Address("I1", 0).location[0], Address("I1", 255).location[0] + 2)
_TIMED_COST = 30


class Machine:
    """A unit that has just been given the project's program. Time passes only when it is told to.

    An address may be given as text, or as a tag's name. Without a type, a value has that of the tag there.
    Reading and writing raise ValueError for a name that is unknown or a value that does not fit.
    """

    def __init__(self, project: Project) -> None:
        self.project = project
        self.cycle_ms = project.task.cycle_ms or Task().cycle_ms  # early CCode files hold 0
        self.scans = 0  # those really run; see `run`
        self._program = program_of(project)
        self._time = ScanClock()
        self._origin = firmware.NEW_YEAR
        self._timed = firmware.TIMED & self._program.status_read
        self._scanned = 0
        self._owed_us = 0
        self._slots = {tag.slot: tag for tag in project.tags if tag.slot}
        self.memory = bytearray(self._program.size)  # at Address.location; free to change between runs
        self._instances: list[Instance] | None = None
        self._forces: dict[Cell, int] = {}
        self._forced: frozenset[int] = frozenset()
        self._terminals: dict[Cell, int] = {}  # what the forced inputs would show
        self._start()

    @property
    def not_simulated(self) -> tuple[str, ...]:
        """The instructions in the program that are passed over, leaving their outputs as they are."""
        return tuple(sorted(self._program.skipped))

    @property
    def scan_cost(self) -> int:
        """About the work of one scan, in rows of bit logic."""
        return self._program.cost + _TIMED_COST * len(self._timed)

    @property
    def elapsed(self) -> float:
        return self._time.now / 1000

    @property
    def clock(self) -> datetime:
        """What the unit's own clock shows."""
        return self._origin + timedelta(milliseconds=self._time.now)

    @clock.setter
    def clock(self, local: datetime) -> None:
        self._origin = local.replace(tzinfo=None) - timedelta(milliseconds=self._time.now)

    def scan(self, milliseconds: int | None = None, note: Note | None = None) -> None:
        """Let one cycle pass, or that long, and then run every rung once. `note` hears of each step."""
        time, memory = self._time, self.memory
        before = bytes(memory)
        time.now += self.cycle_ms if milliseconds is None else milliseconds
        time.step, self._scanned = time.now - self._scanned, time.now
        time.calm = firmware.show_time(memory, self._timed, self._origin, time.now) if self._timed else NEVER
        if self._instances is None:
            self._instances = self._program.instances(time)
        self._hold()
        if note:
            self._program.traced_scan(memory, self._instances, self._forced, self._hold, note)
        else:
            run = self._program.forced_scan if self._forces else self._program.scan
            run(memory, self._instances, self._forced, self._hold)
        memory[firmware.FIRST_SCAN] = 0
        if memory[firmware.APPLY_CLOCK]:
            self.clock = firmware.take_clock_request(memory) or self.clock
            time.calm = 0
        self._hold()
        self.scans += 1
        if memory != before:
            time.calm = 0

    def run(self, milliseconds: int, cycle_ms: int | None = None) -> Iterator[None]:
        """Scan for that long, pausing after each scan. The last may be short.

        After a scan that changed nothing, all the scans before the next timer or pulse is due would change
        nothing either, so one long scan stands for them.
        """
        cycle, time = cycle_ms or self.cycle_ms, self._time
        end, time.calm = time.now + milliseconds, 0
        while time.now < end:
            self.scan(min(end - time.now, max(cycle, (time.calm - 1) // cycle * cycle)))
            yield

    def advance(self, seconds: float, *, max_scans: int | None = None) -> None:
        """Run the scans that fall due in that time. Past `max_scans`, longer cycles catch up."""
        cycle = self.cycle_ms
        due, self._owed_us = divmod(self._owed_us + max(0, round(seconds * 1e6)), cycle * 1000)
        end = self._time.now + due * cycle
        for done, _ in enumerate(self.run(due * cycle), start=1):
            if max_scans and 2 * done >= max_scans:
                left = end - self._time.now
                for _ in self.run(left, max(cycle, -(-left // max(1, max_scans - done)))):
                    pass
                return

    def skip(self, seconds: float) -> None:
        """Move the clock on without a scan. Running timers see the whole gap in the next one."""
        self._time.now += max(0, round(seconds * 1000))

    def watch(self, addresses: Iterable[Address]) -> None:
        """Have `run` pause whenever one of these changes, even a clock word or pulse that no rung reads."""
        self._timed |= firmware.TIMED & {address.number for address in addresses if address.area == "S3"}

    def left_by(self, address: Address) -> str | None:
        """The instruction that would write there, if it were simulated."""
        return next((name for name, outputs in self._program.skipped.items() if address in outputs), None)

    def read(self, address: Address | str, type: DataType | None = None) -> Value:
        cell, data_type = self._cell(address, type)
        self._refresh(cell.offsets)
        return from_word(cell.get(self.memory), data_type)

    def read_bytes(self, address: Address, size: int) -> bytes:
        """Memory from there on. A bit reads as 0 or 1."""
        cell, _ = self._cell(address, DataType.WORD)
        if cell.bit is not None:
            return cell.get(self.memory).to_bytes(size, "little")
        self._refresh(range(cell.offset, cell.offset + size))
        return bytes(self.memory[cell.offset : min(SIZE, cell.offset + size)]).ljust(size, b"\0")

    def write(self, address: Address | str, value: Value, type: DataType | None = None) -> None:
        """Once: the program may write over it. A forced cell keeps its forced value."""
        cell, data_type = self._cell(address, type)
        word = to_word(value, data_type)
        self._show_terminals()
        cell.put(self.memory, word)
        self._keep_forces(self._forces)

    def force(self, address: Address | str, value: Value, type: DataType | None = None) -> None:
        """Hold a value against the program and the inputs, until it is unforced or the unit restarts."""
        cell, data_type = self._cell(address, type)
        word = to_word(value, data_type)
        self._keep_forces(self._forces_without(cell) | {cell: word})

    def unforce(self, address: Address | str) -> None:
        """An input shows its terminal again. Any other cell keeps the value until it is written."""
        self._keep_forces(self._forces_without(self._cell(address, None)[0]))

    def unforce_all(self) -> None:
        self._keep_forces({})

    def retained(self) -> dict[Address, int]:
        """The bits of each retentive tag, by slot."""
        return {slot: Cell.of(tag.address, tag.type).get(self.memory) for slot, tag in self._slots.items()}

    def restore_retained(self, values: Mapping[Address, int]) -> None:
        """Each value goes to whichever tag has its slot in this program."""
        for slot, word in values.items():
            if tag := self._slots.get(slot):
                Cell.of(tag.address, tag.type).put(self.memory, word)
        self._hold()

    def power_cycle(self) -> None:
        self.reset(cold=False)

    def reset(self, cold: bool) -> None:
        """Start again, with the inputs and the clock as they are. Only a cold reset loses retained values."""
        retained = {} if cold else self.retained()
        self.unforce_all()
        inputs = self.memory[_INPUTS]
        self._start()
        self.restore_retained(retained)
        self.memory[_INPUTS] = inputs

    def _start(self) -> None:
        self.memory[:] = bytes(len(self.memory))
        self._instances = None
        for tag in self.project.tags:
            if tag.initial:
                Cell.of(tag.address, tag.type).put(self.memory, to_word(tag.initial, tag.type))
        firmware.start_up(self.memory, self.project)

    def _cell(self, address: Address | str, data_type: DataType | None) -> tuple[Cell, DataType]:
        if isinstance(address, str):
            if (named := self.project.find_tag(address)) is None:
                raise ValueError(f"{address!r} is neither a tag nor an address")
            address = named.address
        if tag := self._slots.get(address):
            address = tag.address
        data_type = data_type or self.project.tag_at(address).type
        data_type = DataType.WORD if data_type is DataType.STRING else data_type
        return Cell.of(address, data_type), data_type

    def _refresh(self, offsets: range) -> None:
        """A scan keeps up only the clock words and pulses that the program reads."""
        if offsets.start < firmware.TIMED_OFFSETS.stop and firmware.TIMED_OFFSETS.start < offsets.stop:
            firmware.show_time(self.memory, firmware.TIMED - self._timed, self._origin, self._time.now)
            self._hold()

    def _forces_without(self, cell: Cell) -> dict[Cell, int]:
        return {c: word for c, word in self._forces.items() if (c.offset, c.bit) != (cell.offset, cell.bit)}

    def _keep_forces(self, forces: dict[Cell, int]) -> None:
        self._show_terminals()
        self._forces, self._time.calm = forces, 0
        self._terminals = {c: c.get(self.memory) for c in forces if _INPUTS.start <= c.offset < _INPUTS.stop}
        self._forced = frozenset(offset for cell in forces for offset in cell.offsets)
        self._hold()

    def _show_terminals(self) -> None:
        while self._terminals:
            cell, word = self._terminals.popitem()
            cell.put(self.memory, word)

    def _hold(self) -> None:
        for cell, word in self._forces.items():
            cell.put(self.memory, word)
