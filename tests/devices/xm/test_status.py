import re

import pytest

from gateway.devices.protocols import Mode
from gateway.devices.xm import monitoring, status
from tests.support import ROOT

HEALTHY = dict.fromkeys(range(4, 106), 0) | {5: 1, 8: 1, 54: 1, 56: 1} | dict.fromkeys(range(101, 106), 65535)


def codes(words):
    return [fault.code for fault in status.faults_of(HEALTHY | words)]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({}, []),
        ({5: 0, 36: 0}, []),
        ({6: 1}, ["no_sd_card"]),
        ({7: 1}, ["onboard_input_error"]),
        ({7: 2}, ["onboard_output_error"]),
        ({7: 3}, ["onboard_io_error"]),
        ({8: 0}, ["no_program"]),
        ({9: 1, 10: 1}, ["modbus_rtu_master", "modbus_tcp_client"]),
        ({11: 136}, ["expansion_1_io_error", "expansion_5_io_error"]),
        ({12: 0x40}, ["expansion_2_wrong_type"]),
        ({13: 0x20, 14: 0x10}, ["expansion_3_id_not_set", "expansion_4_mode_not_set"]),
        ({12: 7}, []),
        ({15: 1}, ["hardware"]),
        ({16: 1}, ["integer_overflow"]),
        ({17: 1}, ["float_overflow"]),
        ({37: 1}, ["mqtt_error"]),
        ({54: 0}, ["clock_source"]),
        ({55: 1}, ["clock_error"]),
        ({67: 1}, ["outputs_disabled"]),
        ({78: 1, 16: 1, 79: 1}, ["watchdog", "integer_overflow", "zero_flag"]),
        ({80: 1}, ["ip_conflict"]),
        ({97: 1}, ["power_on_skipped"]),
        ({97: 2}, ["power_on_crc_mismatch"]),
        ({97: 9}, ["power_on_error"]),
        # Older firmware
        ({12: 10, 13: 10, 14: 10}, []),
        ({11: 164, 12: 2, 13: 10, 14: 10}, ["expansion_3_io_error", "expansion_2_wrong_type"]),
    ],
)
def test_words_become_named_faults(words, expected):
    assert codes(words) == expected


def test_messages_say_what_is_wrong():
    faults = status.faults_of(HEALTHY | {12: 0x40, 38: 7})
    assert [fault.message for fault in faults] == [
        "expansion 2: wrong module type",
        "MQTT error: certificate expired",
    ]


@pytest.mark.parametrize("year", [26, 2026])
def test_reading_from_words(year):
    clock = dict(zip(range(22, 28), (14, 56, 31, 9, 3, year), strict=True))
    reading = status.reading_of(HEALTHY | clock | {4: 12, 53: 1, 102: 7})
    assert (reading.mode, reading.program_present, reading.scan_time) == (Mode.RUN, True, 0.012)
    assert str(reading.clock) == "2026-03-09 14:56:31"
    assert (reading.diagnostics["last_reset"], reading.diagnostics["expansion_2_firmware"]) == ("cold", 7)
    assert "expansion_1_firmware" not in reading.diagnostics


def test_licence_error_is_named():
    assert status.faults_of(HEALTHY | {38: 9})[0].message == "MQTT error: licence key mismatch"


def test_clock_source_warns_only_once_it_has_been_healthy():
    view = monitoring.StatusView()

    def polled(source):
        words = HEALTHY | {54: source}
        items = monitoring.STATUS_ITEMS
        values = b"".join(words[item.address.number].to_bytes(item.type.size, "little") for item in items)
        view.take_state(values)
        return [fault.code for fault in view.reading(values, ()).faults]

    assert [polled(source) for source in (0, 0, 1, 0, 1)] == [[], [], [], ["clock_source"], []]


def test_nonsense_is_unknown():
    reading = status.reading_of(HEALTHY | {5: 2})
    assert (reading.mode, reading.clock) == (Mode.UNKNOWN, None)


def test_docs_list_every_fault_with_its_severity_and_advice():
    page = (ROOT / "docs/design/xm-protocol.md").read_text()
    of_modules = [fault for row in status.MODULE_FAULTS.values() for fault in row]
    for fault in [rule.fault for rule in status.RULES] + of_modules:
        code = re.sub(r"\d", "N", fault.code)
        assert re.search(rf"`{code}` \| {fault.severity} \|.*\| {re.escape(fault.advice)} \|", page), code
