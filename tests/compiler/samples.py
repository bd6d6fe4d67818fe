"""Small sources for the compiler's tests, its fuzzer and its benchmark."""

import io
import zipfile

from compiler.codes.image import build_image, decode_files
from compiler.codes.mcode import mcode_bytes, mcode_words
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect, Network
from compiler.readers.vendor_csv import app, config

UNIT = Network("10.1.2.3", "255.255.0.0", "10.1.0.1")
BROKER = b"8611\r\nbroker.example\r\n8612\r\nhunter2\r\n"

APP_ROWS = (
    "1,-,00,0000,-,D10:0000,-,0010,I1:000.00,Q0:000.00,-,-,,B01,Motor",
    "2,-,00,0000,-,Q0:000.00,-,0000,D10:0000,~I1:000.01,-,-,,,Motor",
    "3,T0,02,0007,-,F2:000,,01E7,Q0:000.00,250,,,,,Motor",
    "4,-,02,0005,F2:000,P5:000,,0065,P5:000,1.5,,,,B02,Maths",
    "5,-,02,0004,-,W4:000,,0044,W4:000,-5,,,,,Maths",
)


def app_csv(*rows):
    return "".join(f"{line}\r\n" for line in (",".join(app.COLUMNS), *(rows or APP_ROWS))).encode()


def config_row(kind, cells):
    return ",".join(str({"ConfigType": kind, **cells}.get(column, "")) for column in config.COLUMNS)


def tag_row(label, address, name, group=None):
    start = {"IO List": group[0], "Model": group[1]} if group else {}
    return config_row(
        "IO_Mapping", {**start, "Mode": "-", "Label": label, "Logical Address": address, "Tag": name}
    )


def config_csv(*more):
    serial = zip(config.COLUMNS[6:12], (1, 2, 0, 2, 0, 3.5), strict=True)
    network = zip(
        config.COLUMNS[1:6], (0, "192.168.015.060", "255.255.255.000", "000.000.000.000", 2), strict=True
    )
    request = {"ModbusType": 1, "Slave ID": 7, "Polling": 100, "Variable": "W4:000", "FunctionCode": "03"}
    lines = [
        ",".join(config.COLUMNS),
        config_row("COM Settings", {**dict(serial), "CommunicationTimeout": 500, "NoOfRetries": 3}),
        config_row("Ethernet Settings", dict(network)),
        *(
            tag_row(f"DI{n}", f"I1:000.0{n}", f"In{n}", None if n else ("OnBoardIO", "XM-14-DT"))
            for n in range(8)
        ),
        *(tag_row(f"DO{n}", f"Q0:000.0{n}", f"Out{n}") for n in range(6)),
        tag_row("Bool", "F2:000", "Running", ("NIL", "User Defined Tags")),
        tag_row("Int", "W4:000", "Level"),
        tag_row("Real", "P5:000", "Gain"),
        config_row("Modbus", {**request, "Data Start address": 10, "Data Size": 1, "Logical Address": 0}),
        config_row("Retentive", {"Logical Address": "P5:000", "RetAdd": "Z10:000"}),
        config_row("Init_val", {"Logical Address": "P5:000", "Init_val": 2.5}),
        *more,
    ]
    return "".join(f"{line}\r\n" for line in lines).encode()


def csv_source(toml=None):
    files = {"Line3App.csv": app_csv(), "Line3Config.csv": config_csv()}
    return files if toml is None else {**files, "project.toml": toml.encode()}


def compiled_source(source=None):
    image = build_image(load(source or csv_source()).project)
    return {"McodeVersion.txt": image.mcode, "CcodeVersion.txt": image.ccode, "MQTT_CNF.txt": image.mqtt}


def text_source(toml="", logic="Q0:000.00 = I1:000.00;", model="XM-14-DT"):
    return {"project.toml": f'[project]\nmodel = "{model}"\n{toml}'.encode(), "Block.logic": logic.encode()}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


def image_of(source, **options):
    return build_image(load(source).project, **options)


def findings(source):
    """Errors and warnings, whether or not the source is refused."""
    try:
        return load(source).warnings
    except CompileError as error:
        return error.diagnostics + error.warnings


def values(data):
    return data.decode().split()


EVERYTHING = """
status_block = true
[task]
cycle_ms = 50
watchdog = true
watchdog_ms = 40
[io]
filters = { DI7 = 2 }
modes = { AI0 = "4-20mA", AO0 = "0 to 10V" }
[[expansion]]
module = "XM-DI8-DO6T"
filter = 5
[[expansion]]
module = "xm-ui4-uo2"
modes = { UI0 = "PT1000", UI1 = "Digital" }
[[remote]]
module = "MOD-AI-4"
[[remote]]
module = "Keypad"
addresses = { Key1 = "I1:040.00" }
[parameters.level]
min = -10
max = 10
[parameters.drive]
default = 7
[parameters.peer]
default = "10.0.0.9"
[tags]
Pause = "F2:000"
Level = { address = "W4:000", type = "INT", initial = "$level", description = "say \\"höhe\\"" }
Total = { address = "W4:002", type = "DINT", initial = -16777217, retentive = true }
Gain = { address = "P5:000", initial = 1.5, retentive = true }
[[modbus.rtu]]
slave_id = "$drive"
function = 3
start = 100
address = "Total"
disabled_by = "Pause"
[[modbus.client]]
host = "$peer"
function = 6
start = 4
address = "Level"
[[modbus.server]]
table = "holding_registers"
start = 0
address = "Gain"
"""


def full_source():
    return text_source(EVERYTHING, model="XM-17-ADT")


def encode_mcode(blocks, dialect=Dialect.CURRENT, binary=False):
    return mcode_bytes(mcode_words(blocks, dialect), dialect, binary)


def decode_image(image):
    return decode_files(*image.files.values())
