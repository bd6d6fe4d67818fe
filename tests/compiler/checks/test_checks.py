import re

import pytest

from compiler.checks import memory_use
from compiler.load import load
from tests.compiler.samples import app_csv, compiled_source, csv_source, findings, full_source, text_source
from tests.compiler.xmprj_builder import modbus, small_xmprj
from tests.support import ROOT

TIMER = "T0,02,6,-,F2:00{},,01B6,F2:000,5,,"
COIL = "-,00,0,{},F2:001,,{},F2:000,,,"


def found(source, ignored=("assumed", "unused-tag", "untagged-address", "modbus-untagged")):
    return [f"{d.severity} {d.code}" for d in findings(source) if d.code not in ignored]


def with_rows(*rows):
    return csv_source() | {"Line3App.csv": app_csv(*(f"{n},{row},,,A" for n, row in enumerate(rows, 1)))}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["-,00,0,-,I1:000.00,,0090,1,,,"], "error write-to-input"),
        (["-,00,0,-,S3:056,,0090,1,,,"], "error write-to-input"),
        (["-,00,0,-,S3:067,,0090,S3:056,,,"], None),
        (["-,00,0,-,Q0:000.06,,0090,1,,,"], "error unmapped-address"),
        (["-,00,0,-,F2:000,,0090,I1:002.00,,,"], "warning unmapped-address"),
        (["-,02,2,-,Q0:000,,0092,I1:000,,,"], None),
        ([COIL.format("-", "0090")] * 2, "warning coil-written-twice"),
        ([COIL.format("-", "0310"), COIL.format("-", "0090")], "warning coil-written-twice"),
        ([COIL.format("-", "0310"), COIL.format("-", "0320")], None),
        ([COIL.format("-", "0090"), COIL.format("F2:000", "0090")], None),
        ([TIMER.format(1), TIMER.format(2)], "error instance-reused"),
        ([TIMER.format(1), "T0,02,7,-,F2:002,,01E7,F2:000,5,,"], None),
        ([TIMER.format(1).replace("T0", "T151")], "warning instance-range"),
        (["T286,02,B,-,F2:001,W4:005,036B,F2:000,F2:000,5,"], "error not-retentive"),
        (["-,02,2,-,W4:005,,0072,W4:005,0,,"], "error division-by-zero"),
        (["-,02,2,-,W4:005,,0052,W4:005,,,"], "error missing-operand"),
        (["-,02,2,-,W4:005,,0052,1,2,3,"], "error extra-operand"),
        (["-,02,5,-,-,,0295,P5:000,0,1,"], "error incomplete-instruction"),
        (["-,02,2,-,W4:005,,0092,W4:000,,,"], "error wrong-type"),
        (["-,02,2,-,W4:005,,0092,~W4:005,,,"], "error wrong-type"),
        (["-,02,2,-,W4:005,,0092,Y9:000,,,"], "error wrong-type"),
        (["-,02,3,-,W4:255,,0093,1,,,"], "error wrong-type"),
        (["-,02,5,-,P5:000,,0085,1,1,,"], "error wrong-type"),
        (["PK1,02,0,-,W4:005,,0390,F2:250,,,"], "error bad-address"),
        (["-,02,2,-,W4:005,,02F2,50,,,"], "warning bad-constant"),
        (["-,02,2,-,W4:005,,02B2,256,,,"], "error bad-constant"),
        (["-,02,5,-,P5:000,,0045,2147483647,-2147483648,,"], None),
        (["-,02,5,-,P5:000,,0095,2147484000,,,"], "error real-range"),
        (["-,02,5,-,P5:000,,0095,-3000000000.5,,,"], "error real-range"),
        (["-,02,2,-,W4:005,,02F2,1343554297,,,"], "error real-range"),
        (["-,00,0,-,F2:000,,0090,D10:0004,,,"], "warning temporary-unset"),
        (["-,02,2,-,W4:005,,0092,1,,,"] * 3848, "error program-too-large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rows(rows, expected):
    assert found(with_rows(*rows)) == ([expected] if expected else [])


def server(start, address, length=1, table="holding_registers"):
    return (
        f'[[modbus.server]]\ntable = "{table}"\nstart = {start}\naddress = "{address}"\nlength = {length}\n'
    )


def rtu(slave, address, function=3, length=1):
    span = f'start = 0\naddress = "{address}"\nlength = {length}'
    return f"[[modbus.rtu]]\nslave_id = {slave}\nfunction = {function}\n{span}\n"


def client(host, address):
    return f'[[modbus.client]]\nhost = "{host}"\nfunction = 6\nstart = 0\naddress = "{address}"\n'


def tags(*entries):
    return "[tags]\n" + "".join(f"T{n} = {{ {entry} }}\n" for n, entry in enumerate(entries))


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        (server(0, "W4:000", 4) + server(3, "W4:010"), "warning modbus-overlap"),
        (server(0, "W4:000", 4) + server(0, "W4:010"), "error modbus-overlap"),
        (server(0, "W4:000", 4) + server(4, "W4:010") + server(0, "F2:000", table="coils"), None),
        ("status_block = 5\n" + server(9, "W4:000", table="input_registers"), "warning modbus-overlap"),
        (rtu(1, "W4:000", length=2) + rtu(2, "W4:001"), "warning modbus-overlap"),
        ("[parameters.a]\n[parameters.b]\n" + rtu('"$a"', "W4:000") + rtu('"$b"', "W4:001"), None),
        (server(0, "W4:000") + server(1, "W4:000"), "error modbus-repeated"),
        (server(0, "W4:000") + server(0, "W4:000", table="input_registers"), None),
        (
            rtu(1, "W4:000", 6) + rtu(1, "W4:000", 6).replace("start = 0", "start = 1"),
            "error modbus-repeated",
        ),
        (rtu(1, "W4:000", 6) + rtu(2, "W4:000", 6), None),
        (client("10.0.0.1", "W4:000") + client("10.0.0.2", "W4:000"), "error modbus-repeated"),
        (rtu(1, "W4:000") + 'disabled_by = "D10:0000"', "error modbus-variable"),
        (rtu(1, "W4:000") + 'disabled_by = "S3:056"', "error modbus-variable"),
        (server(0, "F2:000"), "error modbus-variable"),
        (server(0, "P5:000"), "error modbus-variable"),
        (server(0, "W4:250", 10), "error modbus-variable"),
        (rtu(1, "W4:000", 6, 2), "error modbus-variable"),
        (rtu(1, "W4:000", 7), "error modbus-variable"),
        (rtu(1, "W4:000", length=101), "error out-of-range"),
        (rtu(1, "W4:000") * 101, "error too-many"),
        ("[serial]\nslave_id = 3\n" + rtu(1, "W4:000"), "error master-and-slave"),
        ("[serial]\nbaud = 4800", "error out-of-range"),
        ("[task]\ncycle_ms = 4", "error out-of-range"),
        ("[task]\nwatchdog = true\nwatchdog_ms = 20", "error out-of-range"),
        ("[io]\nfilter = 21", "error out-of-range"),
        ('[[expansion]]\nmodule = "XM-DI-16"\n' * 6, "error too-many"),
        ('[[expansion]]\nmodule = "XM-DI-16"\nfirst_input = 0', "error address-clash"),
        ('[[expansion]]\nmodule = "XM-DI-16"\naddresses = { DI0 = "I1:005.00" }', "error module-channels"),
        (
            '[[remote]]\nmodule = "Pad"\naddresses = { A = "I1:005.00", B = "I1:005.00" }',
            "error address-clash",
        ),
        (tags('address = "W4:000", type = "DINT"', 'address = "W4:001"'), "error address-clash"),
        (tags('address = "W4:000", type = "REAL"'), "error wrong-type"),
        (tags('address = "W4:000", slot = "X8:000"'), "error retentive-slot"),
        (
            tags('address = "W4:000", slot = "Y9:000"', 'address = "W4:001", slot = "Y9:000"'),
            "error retentive-slot",
        ),
        ('[tags]\n"Tank level" = "W4:000"', "warning tag-name"),
        ("[parameters.a]", "error bad-parameter"),
        ('[parameters.a]\ndefault = 300\n[serial]\nslave_id = "$a"', "error bad-parameter"),
    ],
    ids=lambda value: value if str(value).startswith(("error", "warning")) else "",
)
def test_settings(toml, expected):
    assert found(text_source(toml)) == ([expected] if expected else [])


def test_unused_tags_and_untagged_addresses_warn():
    source = with_rows("-,00,0,-,F2:001,,0090,F2:000,,,")
    assert found(source, ["assumed"]) == ["warning untagged-address", "warning unused-tag"]


def test_two_slaves_cannot_be_read_into_one_variable():
    assert "error modbus-repeated" in found(text_source(rtu(1, "W4:000") + rtu(2, "W4:000")))


@pytest.mark.parametrize(
    ("address", "warns"),
    [("W4:000", False), ("Q0:000", False), ("S3:004", False), ("W4:001", True), ("I1:007", True)],
)
def test_modbus_variable_without_a_tag_warns(address, warns):
    source = text_source(tags('address = "W4:000"') + server(0, address))
    assert found(source, ["unused-tag"]) == ["warning modbus-untagged"] * warns
    assert found(compiled_source(source), []) == []


def test_server_entry_cannot_have_a_function_that_writes():
    entry = {"Port": 502, "Length": 1, "Variable": "Q0:000.00", "FunctionCode": "Write Single Coil (05)"}
    assert found({"a.xmprj": small_xmprj(devices=[modbus("MODBUSTCPServer", entry)])}) == [
        "error modbus-variable"
    ]


def test_interrupt_blocks_are_refused():
    assert found({"App.csv": app_csv().replace(b"B02", b"IHB01")}) == ["error interrupt-block"]


def test_a_finding_shows_both_rows_and_the_cell():
    (warning,) = [
        d for d in findings(with_rows(*[COIL.format("-", "0090")] * 2)) if d.code == "coil-written-twice"
    ]
    assert str(warning).startswith(
        "Line3App.csv:3: Output1: warning: F2:001 is also written at Line3App.csv:2;"
    )
    assert warning.source_line.startswith("2,-,00")


def test_memory_is_counted_as_the_vendor_counts_it():
    figures = memory_use(load(full_source()).project).as_dict()
    assert [figures[name]["used"] for name in ("program", "tags", "retentive")] == [68, 11, 8]
    words = [f'address = "W4:{n}", retentive = true' for n in range(1000)]
    flags = [f'address = "F2:{n}", retentive = true' for n in range(1000)]
    reals = [f'address = "P5:{n}", retentive = true' for n in range(256)]
    assert found(text_source(tags(*words, *flags, *reals))) == []
    more = [f'address = "{area}:{n}"' for area in ("T6", "C7", "I1") for n in range(256)]
    assert found(text_source(tags(*words, *flags, *reals, *more))) == ["error memory-full"]


def test_every_code_is_documented():
    pattern = r"""(?:error|warning|refusal|_error|note)"?[(,]\s*"([a-z]+(?:-[a-z]+)+|assumed|dialect)\""""
    used = {
        code for path in (ROOT / "compiler").rglob("*.py") for code in re.findall(pattern, path.read_text())
    }
    documented = set(re.findall(r"`([a-z-]+)`", (ROOT / "docs/reference/checks.md").read_text()))
    assert len(used) > 50
    assert used - documented == set()
