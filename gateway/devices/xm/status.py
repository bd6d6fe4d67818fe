"""What the status words mean: the mode, named faults with advice, and diagnostics.

Words are given as a mapping from S3 number to value, however they were read.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from gateway.devices.protocols import Fault, Mode, Reading, Scalar, Severity

Words = Mapping[int, int]

SCAN_TIME, MODE, PROGRAM, MQTT_ERROR, MQTT_ERROR_CODE, POWER_ON = 4, 5, 8, 37, 38, 97
CLOCK_SOURCE = 54
CLOCK_WORDS = (22, 23, 24, 25, 26, 27)  # hour, minute, second, day, month, year
MODULES = range(1, 6)

_ANY = range(1, 0x10000)
_ZERO = range(1)
_F, _W, _I = Severity.FAULT, Severity.WARNING, Severity.INFO


@dataclass(frozen=True, slots=True)
class Rule:
    word: int
    values: range  # those that raise the fault
    fault: Fault


# fmt: off
_TABLE = (
    (15, _ANY, "hardware", _F, "hardware error",
     "Cycle the unit's power. If the error returns, replace the unit"),
    (79, _ANY, "watchdog", _F, "watchdog tripped",
     "A scan took longer than the task watchdog allows. Shorten the logic or raise the watchdog time"),
    (8, _ZERO, "no_program", _F, "no program",
     "Roll a project out to the unit"),
    (97, range(1, 2), "power_on_skipped", _F, "program skipped at power-on",
     "Download the program again, then cycle the power"),
    (97, range(2, 3), "power_on_crc_mismatch", _F, "program failed its CRC at power-on",
     "The stored program is damaged or incomplete. Download it again before running the unit"),
    (97, range(3, 0x10000), "power_on_error", _F, "unknown error at power-on",
     "Read S3:097 and ask the vendor what its value means"),
    (80, _ANY, "ip_conflict", _F, "another device has this IP address",
     "Find the other device, and give one of the two a new address"),
    (7, range(1, 2), "onboard_input_error", _F, "on-board input error",
     "Check the inputs' wiring and their supply"),
    (7, range(2, 3), "onboard_output_error", _F, "on-board output error",
     "Check the outputs for a short circuit or an overload, and their supply"),
    (7, range(3, 0x10000), "onboard_io_error", _F, "on-board I/O error",
     "Check the wiring and the supply of the inputs and outputs"),
    (16, _ANY, "integer_overflow", _W, "integer overflow",
     "A result did not fit its type. Check the program's arithmetic, or use a wider type"),
    (17, _ANY, "float_overflow", _W, "floating-point overflow",
     "A REAL result was out of range. Check the program's divisions and scaling"),
    (67, _ANY, "outputs_disabled", _W, "all outputs are disabled",
     "S3:067 is set, by the program or by a force. Clear it when the machine may move"),
    (9, _ANY, "modbus_rtu_master", _W, "Modbus RTU master error",
     "Check the RS-485 wiring, and each slave's id, baud rate and parity"),
    (10, _ANY, "modbus_tcp_client", _W, "Modbus TCP client error",
     "Check that each server that the program polls is on and reachable"),
    (37, _ANY, "mqtt_error", _W, "MQTT error",
     "Check the broker, and the project's MQTT settings and certificates"),
    (CLOCK_SOURCE, _ZERO, "clock_source", _W, "clock source not healthy",
     "Check the clock's battery, then set the clock"),
    (55, _ANY, "clock_error", _W, "clock error",
     "Set the clock. If the error returns, check its battery"),
    # Either may be normal on a sound unit, so neither counts against its health.
    (6, _ANY, "no_sd_card", _I, "no SD card",
     "Insert or reseat the card, if this unit should have one"),
    (78, _ANY, "zero_flag", _I, "zero flag set",
     "A result was zero, or the program divided by zero. Check its divisors"),
)
# fmt: on
RULES = tuple(Rule(row[0], row[1], Fault(*row[2:])) for row in _TABLE)

# By status word, one fault for each module.
MODULE_FAULTS = {
    word: tuple(Fault(f"expansion_{n}_{code}", _F, f"expansion {n}: {message}", advice) for n in MODULES)
    for word, code, message, advice in (
        (11, "io_error", "I/O error", "Check the module's supply, wiring and bus connector"),
        (12, "wrong_type", "wrong module type", "Fit the modules that the project lists, in its order"),
        (13, "id_not_set", "ID not set", "Reseat the module and cycle the unit's power"),
        (
            14,
            "mode_not_set",
            "I/O mode not set",
            "Check the channel modes in the project, then reset the unit",
        ),
    )
}

# All that `mode_of` and `faults_of` read.
STATE_WORDS = tuple(sorted({MODE, MQTT_ERROR_CODE, *MODULE_FAULTS, *(rule.word for rule in RULES)}))

_MQTT_CAUSES = {
    1: "connection timed out",
    2: "connection refused",
    3: "TLS handshake failed",
    4: "subscribe failed",
    5: "publish failed",
    6: "keep-alive timed out",
    7: "certificate expired",
    8: "certificate unreadable",
    9: "licence key mismatch",
    10: "check the connection",
}

_ABSENT = 0xFFFF
_MODULE_FIRMWARE = {100 + n: f"expansion_{n}_firmware" for n in MODULES}
DIAGNOSTICS = {
    0: "firmware",
    2: "bootloader",
    POWER_ON: "power_on_status",
    53: "last_reset",
    35: "rungs",
    65: "program_memory_total_kb",
    66: "program_memory_used_kb",
    71: "total_scan_ms",
    70: "communication_ms",
    72: "communication_scan_ms",
    18: "modbus_tcp_server_response_ms",
    75: "modbus_tcp_server_scan_ms",
    19: "modbus_tcp_client_link_ms",
    76: "modbus_tcp_client_scan_ms",
    20: "modbus_rtu_master_link_ms",
    73: "modbus_rtu_master_scan_ms",
    21: "modbus_rtu_slave_response_ms",
    74: "modbus_rtu_slave_scan_ms",
    36: "mqtt_connected",
    39: "mqtt_state",
    77: "mqtt_scan_ms",
    100: "expansion_errors_enabled",
    **_MODULE_FIRMWARE,
}
_FLAGS = (36, 100)
_NAMED_VALUES: dict[int, dict[Scalar, str]] = {
    53: {0: "warm", 1: "cold", 2: "origin"},
    39: {0: "disconnected", 1: "connecting", 2: "connected", 3: "publishing", 4: "subscribing"},
}


class ClockSource:
    """One unit's S3:054. Older firmware lacks the word and gives 0, so 0 counts only after a 1."""

    __slots__ = ("_reported",)

    def __init__(self) -> None:
        self._reported = False

    def corrected(self, words: Words) -> Words:
        self._reported = self._reported or words[CLOCK_SOURCE] != 0
        return words if self._reported else {**words, CLOCK_SOURCE: 1}


def mode_of(words: Words) -> Mode:
    return {0: Mode.STOP, 1: Mode.RUN}.get(words[MODE], Mode.UNKNOWN)


def faults_of(words: Words) -> tuple[Fault, ...]:
    """The gravest first."""
    cause = words[MQTT_ERROR_CODE]
    words = {**words, MQTT_ERROR: words[MQTT_ERROR] or cause}
    faults = list(_module_faults(words))
    for rule in RULES:
        if words[rule.word] not in rule.values:
            continue
        if rule.word == MQTT_ERROR and cause:
            detail = _MQTT_CAUSES.get(cause, f"code {cause}")
            faults.append(replace(rule.fault, message=f"{rule.fault.message}: {detail}"))
        else:
            faults.append(rule.fault)
    return tuple(sorted(faults, key=lambda fault: (_F, _W, _I).index(fault.severity)))


def _module_faults(words: Words) -> Iterator[Fault]:
    # Older firmware gives a module's number, and 10 for "none". 10 is no valid mask, so it tells them apart.
    numbered = 10 in (words[12], words[13], words[14])
    for word, faults in MODULE_FAULTS.items():
        value = words[word]
        for n, fault in zip(MODULES, faults, strict=True):
            old_code = 158 + 2 * n if word == 11 else n
            if value == old_code if numbered else value & 0x100 >> n:
                yield fault


def diagnostics_of(words: Mapping[int, Scalar]) -> dict[str, Scalar]:
    """Those of the words given. An absent module has no entry."""
    found: dict[str, Scalar] = {}
    for number, name in DIAGNOSTICS.items():
        value = words.get(number)
        if value is None or (number in _MODULE_FIRMWARE and value == _ABSENT):
            continue
        if number in _NAMED_VALUES:
            value = _NAMED_VALUES[number].get(value, str(value))
        found[name] = bool(value) if number in _FLAGS else value
    return found


def clock_of(hour: int, minute: int, second: int, day: int, month: int, year: int) -> datetime | None:
    """None for a clock that was never set. Whether the year has two digits or four is not known."""
    try:
        return datetime(year + 2000 if year < 100 else year, month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        return None


def reading_of(words: Words) -> Reading:
    """A reading from at least the scan time, the state words and the clock words."""
    clock = clock_of(*(words[number] for number in CLOCK_WORDS))
    scan_time = words[SCAN_TIME] / 1000
    return Reading(
        mode_of(words), faults_of(words), words[PROGRAM] != 0, scan_time, clock, diagnostics_of(words)
    )
