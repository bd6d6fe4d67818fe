"""What each family of instructions does, as Python statements. a to e and v are scratch variables."""

from collections.abc import Callable
from dataclasses import replace

from compiler.model.addresses import Address, DataType
from compiler.model.rows import Ref
from compiler.runtime.memory import ZERO_DIVISOR
from compiler.runtime.operands import REAL, Pins, bit_store, indented, truth

_SYMBOLS = {"ADD": "+", "SUB": "-", "MUL": "*"}
_COMPARISONS = {"GT": ">", "GE": ">=", "LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_MQTT_CONNECTED = Ref(Address("S3", 36))


def _chain(pins: Pins) -> list[str]:
    return pins.store(f" {pins.name.lower()} ".join(map(pins.truth, pins.used)))


def _sum(pins: Pins) -> list[str]:
    value, *rest = map(pins.number, pins.used)
    for step, operand in enumerate(rest):
        so_far = f"single({value})" if step and pins.type is REAL else value
        value = f"{so_far} {_SYMBOLS[pins.name]} {operand}"
    return pins.store(value, may_overflow=True)


def _unless_zero(divisor: str, lines: list[str]) -> list[str]:
    return [f"if {divisor}:", *indented(lines), f"else: m[{ZERO_DIVISOR}] = 1"]


def _division(pins: Pins) -> list[str]:
    function = "quotient" if pins.name == "DIV" else "remainder"
    value = f"{pins.number(0)} / b" if pins.type is REAL else f"{function}({pins.number(0)}, b)"
    return [f"b = {pins.number(1)}", *_unless_zero("b", pins.store(value, may_overflow=True))]


def _as_bits(pins: Pins) -> Pins:
    """Moving or swapping a REAL is no arithmetic: any bit pattern passes unchanged."""
    return Pins(replace(pins.operation, data_type=DataType.DWORD)) if pins.type is REAL else pins


def _move(pins: Pins) -> list[str]:
    pins = _as_bits(pins)
    return pins.store(pins.truth(0) if pins.type is DataType.BOOL else pins.number(0))


def _swap(pins: Pins) -> list[str]:
    pins, order = _as_bits(pins), tuple("ABCD".index(letter) for letter in pins.name[-4:])
    return pins.store(f"swapped({pins.number(0)}, {order})")


def _shift(pins: Pins) -> list[str]:
    return pins.store(f"{pins.number(0)} {'<<' if pins.name == 'SHL' else '>>'} min({pins.number(1)}, 32)")


def _rotation(pins: Pins) -> list[str]:
    sign = "-" if pins.name == "ROR" else ""
    return pins.store(f"rotated_left({pins.number(0)}, {sign}{pins.number(1)}, {8 * pins.type.size})")


def _loaded(pins: Pins) -> list[str]:
    """Read every input before the first write, which may change one."""
    return [f"{name} = {pins.number(pin)}" for pin, name in enumerate("abcde"[: len(pins.operation.inputs)])]


def _alarm(pins: Pins) -> list[str]:
    alarm = "b > a" if pins.name == "ALARM_OVER" else "b < c"
    return [*_loaded(pins), *pins.store(alarm), *pins.store("c <= b <= a", 1)]


def _scale(pins: Pins) -> list[str]:
    value = _unless_zero("c - b", pins.store("d + (a - b) * (e - d) / (c - b)"))
    return [*_loaded(pins), *value, *pins.store("a < b", 1), *pins.store("a > c", 2)]


def _extreme(pins: Pins) -> list[str]:
    return pins.store(f"{pins.name.lower()}([{', '.join(map(pins.number, pins.used))}])")


def _comparison(pins: Pins) -> list[str]:
    return pins.store(f"{pins.number(0)} {_COMPARISONS[pins.name]} {pins.number(1)}")


def _conversion(pins: Pins) -> list[str]:
    if pins.name == "FROM_REAL" and pins.type not in (REAL, DataType.BOOL):
        return pins.store(f"truncated(m, {pins.number(0)})", may_overflow=True)
    return pins.store(pins.number(0))


def _edge(pins: Pins) -> list[str]:
    edge = f"a {'>' if pins.name == 'RISING' else '<'} {pins.state}"
    return [f"a = {pins.number(0)}", *pins.store(edge), f"{pins.state} = a"]


def _latch(pins: Pins) -> list[str]:
    target = pins.operation.outputs[0]
    return [f"if {pins.truth(0)}:", *indented(bit_store(target, str(pins.name == "SET")) if target else [])]


def _instance(pins: Pins, *arguments: str) -> list[str]:
    return [f"a, b = {pins.state}.run({', '.join(arguments)})", *pins.store("a"), *pins.store("b", 1)]


def _timer(pins: Pins) -> list[str]:
    return _instance(pins, pins.truth(0), pins.number(1), str(pins.operation.outputs[1] is not None))


def _retentive_timer(pins: Pins) -> list[str]:
    return _instance(pins, pins.truth(0), pins.truth(1), pins.number(2), pins.present(1))


def _counter(pins: Pins) -> list[str]:
    return _instance(pins, pins.truth(0), pins.truth(1), pins.number(2), pins.present(1, "None"))


def _pack(pins: Pins) -> list[str]:
    first = pins.operation.inputs[0]
    if not isinstance(first, Ref):
        return []
    offset, bit = first.address.location
    return pins.store(f"packed(m, {offset}, {bit or 0})")


def _unpack(pins: Pins) -> list[str]:
    first = pins.operation.outputs[0]
    if first is None:
        return []
    offset, bit = first.location
    return [f"unpack(m, {offset}, {bit or 0}, {pins.number(0)})"]


# By family. One that is not here is not simulated: the vendor does not say what it computes.
STATEMENTS: dict[str, Callable[[Pins], list[str]]] = {
    **dict.fromkeys(("AND", "OR"), _chain),
    "XOR": lambda pins: pins.store(f"{pins.number(0)} ^ {pins.number(1)}"),
    "NOT": lambda pins: pins.store(f"not {pins.truth(0)}"),
    **dict.fromkeys(_SYMBOLS, _sum),
    **dict.fromkeys(("DIV", "MOD"), _division),
    "MOV": _move,
    **dict.fromkeys(("SHL", "SHR"), _shift),
    **dict.fromkeys(("ROL", "ROR"), _rotation),
    **dict.fromkeys(("ALARM_OVER", "ALARM_UNDER"), _alarm),
    **dict.fromkeys(("MAX", "MIN"), _extreme),
    "LIMIT": lambda pins: [*_loaded(pins), *pins.store("a if b > a else c if b < c else b")],
    **dict.fromkeys(_COMPARISONS, _comparison),
    **dict.fromkeys(("RISING", "FALLING"), _edge),
    **dict.fromkeys(("CTU", "CTD"), _counter),
    **dict.fromkeys(("TON", "TOFF", "TP"), _timer),
    "RTON": _retentive_timer,
    "RS": lambda pins: pins.store(f"({pins.present(0)} or {pins.truth(0)}) and not {pins.truth(1)}"),
    "SR": lambda pins: pins.store(f"{pins.truth(0)} or {pins.present(0)} and not {pins.truth(1)}"),
    **dict.fromkeys(("SWAP_CDAB", "SWAP_BADC", "SWAP_DCBA"), _swap),
    "SCALE": _scale,
    "CONVERT": _conversion,
    **dict.fromkeys(("SET", "RESET"), _latch),
    "EXP": lambda pins: pins.store(f"exponential({pins.number(0)})"),
    "PACK": _pack,
    "UNPACK": _unpack,
    "MQTT": lambda pins: pins.store(truth(_MQTT_CONNECTED)),
    "BLINK": lambda pins: pins.store(f"{pins.state}.run({pins.number(0)}, {pins.number(1)})"),
}
