"""The one table of instructions: opcodes, data types, pins, instance numbers and row layouts."""

from dataclasses import dataclass, field

from compiler.model.addresses import DataType

BOOL, BYTE, WORD, DWORD = DataType.BOOL, DataType.BYTE, DataType.WORD, DataType.DWORD
INT, DINT, REAL = DataType.INT, DataType.DINT, DataType.REAL
UNSIGNED = (BYTE, WORD, DWORD)
INTEGERS = (*UNSIGNED, INT, DINT)
NUMBERS = (*INTEGERS, REAL)
ANY = (BOOL, *NUMBERS)

ROW_INPUTS = 4
XMPS1000_ROW_INPUTS = 8
PACKED_FLAGS = 16
# MAX and MIN share 0x0E and 0x0F with the later limit alarms. This bit keeps them apart in a Row.
XMPS1000_ONLY = 0x100


@dataclass(frozen=True, slots=True)
class PinSpec:
    name: str
    type: DataType | None = None  # None: the row's data type
    optional: bool = False


@dataclass(frozen=True, slots=True)
class RowLayout:
    """Which pins, by index, one row of a multi-row instruction holds. None leaves that output unused."""

    inputs: tuple[int, ...]
    outputs: tuple[int | None, int | None]


@dataclass(frozen=True, slots=True, eq=False)
class Instruction:
    """`name` is that of the text language. `family` groups those that differ only by time base or source."""

    opcode: int
    name: str
    types: tuple[DataType, ...] = field(repr=False)  # what a row's data type may be
    inputs: tuple[PinSpec, ...] = field(repr=False)
    outputs: tuple[PinSpec, ...] = field(repr=False)
    family: str = ""
    prefix: str = ""  # of its T/C name: T, C, B, Avg, PID, PK, UPK, PUB, SUB
    numbers: range | None = None  # the instance numbers that the vendor's tool hands out, per opcode
    tick: float | None = None  # seconds per count of a timer
    variadic: bool = False  # an xmps1000 row may repeat the last input, up to eight in all
    layout: tuple[RowLayout, ...] = field(default=(), repr=False)  # only where there are several rows

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", self.family or self.name)

    @property
    def row_count(self) -> int:
        return len(self.layout) or 1

    @property
    def group(self) -> str:
        """Its heading in the editor's palette."""
        return next(group for group, entries in _HELP.items() if self.family in entries)

    @property
    def help(self) -> str:
        return _HELP[self.group][self.family]

    def input_pin(self, index: int) -> PinSpec:
        return self.inputs[index] if index < len(self.inputs) else PinSpec(f"IN{index + 1}", None, True)

    def input_type(self, index: int, data_type: DataType) -> DataType:
        return (self.inputs[index].type if index < len(self.inputs) else None) or data_type

    def output_type(self, index: int, data_type: DataType) -> DataType:
        return self.outputs[index].type or data_type

    def constant_type(self, index: int, data_type: DataType) -> DataType:
        """How a constant at an input is encoded: as the pin's type, but always as REAL on a REAL AVG row."""
        return REAL if self.name == "AVG" and data_type is REAL else self.input_type(index, data_type)


def _pins(text: str) -> tuple[PinSpec, ...]:
    """`NAME[:TYPE][?]`, separated by spaces."""
    parts = [(pin.removesuffix("?").partition(":"), pin.endswith("?")) for pin in text.split()]
    return tuple(PinSpec(name, DataType(kind) if kind else None, spare) for (name, _, kind), spare in parts)


def _plain(
    opcode: int, name: str, types: tuple[DataType, ...], inputs: str, outputs: str = "OUT"
) -> Instruction:
    return Instruction(opcode, name, types, _pins(inputs), _pins(outputs), variadic=inputs == _TWO_TO_FOUR)


def _counted(
    opcode: int,
    name: str,
    types: tuple[DataType, ...],
    inputs: str,
    outputs: str,
    prefix: str,
    numbers: range,
) -> Instruction:
    return Instruction(opcode, name, types, _pins(inputs), _pins(outputs), prefix=prefix, numbers=numbers)


def _timers(first: int, stem: str, kind: DataType, inputs: str, *numbers: range) -> list[Instruction]:
    outputs = _pins("Q:BOOL ET:WORD" if kind is DataType.RTON else "Q:BOOL ET:WORD?")
    bases = (("0.01S", 0.01), ("0.1S", 0.1), ("1S", 1.0), ("1MIN", 60.0))
    return [
        Instruction(first + step, stem + base, (kind,), _pins(inputs), outputs, kind.value, "T", span, tick)
        for step, ((base, tick), span) in enumerate(zip(bases, numbers, strict=False))
    ]


def _conversion(opcode: int, source: DataType) -> Instruction:
    """The row's data type is the target."""
    return Instruction(opcode, f"FROM_{source}", ANY, _pins(f"IN:{source}"), _pins("OUT"), "CONVERT")


def _mqtt(opcode: int, name: str, prefix: str) -> Instruction:
    return Instruction(opcode, name, (BOOL,), _pins("TOPIC:WORD"), _pins("STATUS"), "MQTT", prefix)


_TWO = "IN1 IN2"
_TWO_TO_FOUR = "IN1 IN2 IN3? IN4?"
_TIMER = "IN:BOOL PT:WORD"
_TIMER_NUMBERS = (range(50), range(50, 200), range(200, 256))
_RTON_NUMBERS = (range(256, 271), range(271, 286), range(286, 301), range(301, 306))
# The two-input form of the retentive timer has the ranges of the May 2023 specification.
TWO_INPUT_RTON_NUMBERS = {0x34: range(256, 273), 0x35: range(273, 290), 0x36: range(290, 307)}
_PID_INPUTS = (
    "PV:REAL SV:REAL DEAD_BAND:REAL? OFFSET:REAL? KP:REAL? TI:REAL? TD:REAL? TS:REAL? "
    "MANUAL_VALUE:REAL? LOW_LIMIT:REAL? HIGH_LIMIT:REAL? MANUAL:BOOL? RESET:BOOL? REVERSE:BOOL?"
)

_TABLE = (
    _plain(0x00, "AND", (BOOL,), _TWO_TO_FOUR),
    _plain(0x01, "OR", (BOOL,), _TWO_TO_FOUR),
    _plain(0x02, "XOR", (BOOL,), _TWO),
    _plain(0x03, "NOT", (BOOL,), "IN"),
    _plain(0x04, "ADD", NUMBERS, _TWO_TO_FOUR),
    _plain(0x05, "SUB", NUMBERS, _TWO),
    _plain(0x06, "MUL", NUMBERS, _TWO_TO_FOUR),
    _plain(0x07, "DIV", NUMBERS, _TWO),
    _plain(0x08, "MOD", INTEGERS, _TWO),
    _plain(0x09, "MOV", ANY, "IN"),
    _plain(0x0A, "SHL", UNSIGNED, "IN N"),
    _plain(0x0B, "SHR", UNSIGNED, "IN N"),
    _plain(0x0C, "ROR", UNSIGNED, "IN N"),
    _plain(0x0D, "ROL", UNSIGNED, "IN N"),
    _plain(0x0E, "ALARM_OVER", ANY, "MAX IN MIN", "OVER:BOOL INSIDE:BOOL"),
    _plain(0x0F, "ALARM_UNDER", ANY, "MAX IN MIN", "UNDER:BOOL INSIDE:BOOL"),
    _plain(XMPS1000_ONLY | 0x0E, "MAX", NUMBERS, _TWO_TO_FOUR),
    _plain(XMPS1000_ONLY | 0x0F, "MIN", NUMBERS, _TWO_TO_FOUR),
    _plain(0x10, "LIMIT", NUMBERS, "MAX IN MIN"),
    *(
        _plain(0x11 + n, name, ANY, _TWO, "OUT:BOOL")
        for n, name in enumerate(("GT", "GE", "LT", "LE", "EQ", "NE"))
    ),
    _plain(0x17, "RISING", (BOOL,), "IN"),
    _plain(0x18, "FALLING", (BOOL,), "IN"),
    _counted(0x19, "CTU", (DataType.CTU,), "CU:BOOL RESET:BOOL PV:WORD", "Q:BOOL CV:WORD?", "C", range(128)),
    _counted(
        0x1A, "CTD", (DataType.CTD,), "CD:BOOL LOAD:BOOL PV:WORD", "Q:BOOL CV:WORD?", "C", range(128, 256)
    ),
    *_timers(0x1B, "TON", DataType.TON, _TIMER, *_TIMER_NUMBERS),
    *_timers(0x1E, "TOF", DataType.TOFF, _TIMER, *_TIMER_NUMBERS),
    *_timers(0x21, "TP", DataType.TP, _TIMER, *_TIMER_NUMBERS),
    _plain(0x24, "RS", (BOOL,), "SET RESET", "Q"),
    _plain(0x25, "SR", (BOOL,), "SET RESET", "Q"),
    _plain(0x26, "SWAP_CDAB", (DWORD, REAL), "IN"),
    _plain(0x27, "SWAP_BADC", (DWORD, REAL), "IN"),
    _plain(0x28, "SWAP_DCBA", (DWORD, REAL), "IN"),
    Instruction(
        0x29,
        "SCALE",
        (REAL,),
        _pins("IN IN_MIN IN_MAX OUT_MIN OUT_MAX"),
        _pins("OUT BELOW:BOOL? ABOVE:BOOL?"),
        layout=(RowLayout((0, 1, 2), (None, 1)), RowLayout((3, 4), (0, 2))),
    ),
    *(_conversion(0x2A + n, source) for n, source in enumerate((BOOL, BYTE, WORD, DWORD, INT, REAL, DINT))),
    _plain(0x31, "SET", (BOOL,), "IN"),
    _plain(0x32, "RESET", (BOOL,), "IN"),
    *_timers(0x34, "RTON", DataType.RTON, "IN:BOOL RESET:BOOL? PT:WORD", *_RTON_NUMBERS),
    _plain(0x38, "EXP", NUMBERS, "IN", "OUT:REAL"),
    _counted(0x39, "PACK", (BOOL,), "FIRST", "OUT:WORD", "PK", range(1, 10000)),
    _counted(0x3A, "UNPACK", (WORD,), "IN", "FIRST:BOOL", "UPK", range(1, 10000)),
    _mqtt(0x3B, "PUBLISH", "PUB"),
    _mqtt(0x3C, "SUBSCRIBE", "SUB"),
    _counted(0x3D, "AVG", (WORD, REAL), "IN SAMPLES RESET:BOOL", "OUT", "Avg", range(51)),
    _plain(0x3E, "PLSV", (BOOL,), "FREQUENCY:DINT PULSE DIRECTION IN", "PULSES:DWORD DIRECTION_OUT"),
    _counted(0x3F, "BLINK", (WORD,), "LOW_TIME HIGH_TIME", "OUT:BOOL", "B", range(51)),
    Instruction(
        0x40,
        "PID",
        (DataType.PID,),
        _pins(_PID_INPUTS),
        _pins("OUT:REAL ERROR:REAL? LIMITED:BOOL?"),
        prefix="PID",
        numbers=range(1, 50),
        layout=(
            RowLayout((0, 1, 2, 3), (0, 1)),
            RowLayout((4, 5, 6, 7), (2, None)),
            RowLayout((8, 9, 10, 11), (None, None)),
            RowLayout((12, 13), (None, None)),
        ),
    ),
)

_UNKNOWN = "The vendor does not say what it computes, so it is not simulated."
# By group and family.
_HELP = {
    "Timers": {
        "TON": "On delay. Q turns on once IN has been on for PT ticks. ET counts the ticks.",
        "TOFF": "Off delay. Q turns off once IN has been off for PT ticks. ET counts the ticks.",
        "TP": "Pulse. Q is on for PT ticks when IN rises. ET counts the ticks.",
        "RTON": "Retentive timer. It adds up the time that IN is on, in ET, which must be a retentive tag. "
        "Q is on from PT ticks on.",
        "BLINK": "A square wave: OUT is off for LOW_TIME, and then on for HIGH_TIME.",
    },
    "Counters": {
        "CTU": "Counts the rising edges of CU in CV. Q is on from PV on, and RESET clears the count.",
        "CTD": "Counts down at each rising edge of CD. LOAD sets CV to PV, and Q is on at 0.",
    },
    "Compare": {
        "GT": "On while IN1 is greater than IN2.",
        "GE": "On while IN1 is greater than IN2, or equal to it.",
        "LT": "On while IN1 is less than IN2.",
        "LE": "On while IN1 is less than IN2, or equal to it.",
        "EQ": "On while IN1 equals IN2.",
        "NE": "On while IN1 differs from IN2.",
        "ALARM_OVER": "OVER is on while IN is above MAX. INSIDE is on while IN is within both limits.",
        "ALARM_UNDER": "UNDER is on while IN is below MIN. INSIDE is on while IN is within both limits.",
    },
    "Arithmetic": {
        "MOV": "Copies IN to OUT.",
        "ADD": "Adds its inputs. A sum that does not fit sets the overflow flag, S3:016 or S3:017.",
        "SUB": "Subtracts IN2 from IN1.",
        "MUL": "Multiplies its inputs. A product that does not fit sets the overflow flag, S3:016 or S3:017.",
        "DIV": "Divides IN1 by IN2. The division of integers drops the fraction.",
        "MOD": "The remainder of IN1 divided by IN2.",
        "EXP": "e to the power IN.",
        "LIMIT": "IN, kept within MIN and MAX. The maximum is the first pin.",
        "MAX": "The greatest of its inputs. Only the xmps1000 dialect has it.",
        "MIN": "The least of its inputs. Only the xmps1000 dialect has it.",
        "SCALE": "Maps IN from one range to another along a straight line. BELOW and ABOVE say that IN is "
        "outside its range; OUT is not clamped.",
    },
    "Bit logic": {
        "AND": "On while all its inputs are on.",
        "OR": "On while any of its inputs is on.",
        "XOR": "On while exactly one of its inputs is on.",
        "NOT": "On while IN is off.",
        "RISING": "On for one scan when IN turns on.",
        "FALLING": "On for one scan when IN turns off.",
        "RS": "A latch, in which RESET wins.",
        "SR": "A latch, in which SET wins.",
        "SET": "Turns OUT on while IN is on, and otherwise leaves it alone.",
        "RESET": "Turns OUT off while IN is on, and otherwise leaves it alone.",
    },
    "Words": {
        "SHL": "Shifts IN left by N bits.",
        "SHR": "Shifts IN right by N bits.",
        "ROL": "Rotates IN left by N bits.",
        "ROR": "Rotates IN right by N bits.",
        **{f"SWAP_{o}": f"Puts the bytes ABCD of IN in the order {o}." for o in ("CDAB", "BADC", "DCBA")},
        "PACK": "Puts 16 flags, from FIRST on, into a word.",
        "UNPACK": "Puts the bits of a word into 16 flags, from FIRST on.",
        "CONVERT": "Converts IN to the data type of OUT.",
    },
    "Other": {
        "MQTT": "Works the topic with that number in the PLC's own MQTT client.",
        "AVG": f"An average. {_UNKNOWN}",
        "PLSV": f"A pulse train. {_UNKNOWN}",
        "PID": f"A PID controller. {_UNKNOWN}",
    },
}
GROUPS = tuple(_HELP)

INSTRUCTIONS: dict[int, Instruction] = {instruction.opcode: instruction for instruction in _TABLE}
BY_NAME: dict[str, Instruction] = {instruction.name: instruction for instruction in _TABLE}
