"""The vendor's project file, *.xmprj, read to the Project that the vendor's tool would compile from it."""

from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath

from compiler.model.diagnostics import Report
from compiler.model.project import Project
from compiler.model.rungs import Style
from compiler.readers.lowering import lower
from compiler.readers.xmprj.devices import MQTT_DEVICES, devices, has_mqtt_settings, with_devices
from compiler.readers.xmprj.document import Element, read_document
from compiler.readers.xmprj.ladder import read_ladder
from compiler.readers.xmprj.mqtt import read_client
from compiler.readers.xmprj.tags import read_tags


def read_xmprj(name: str, data: bytes, report: Report) -> Project:
    """Errors go to the report. CompileError where the file is no project of a supported model at all."""
    root = read_document(data, name)
    settings, tags = read_tags(root, report)
    project = Project(
        _project_name(name, root),
        with_devices(settings, root, report),
        tags,
        mqtt_configured=has_mqtt_settings(root),
        toggle=1 if root.flag("MCodeChangeCRC") else 0,
        # The stored term is that of an earlier compile, and outlasts the settings that it was made from.
        mqtt_term=root.number("MQTTCRC", report) % 2**64 if any(devices(root, *MQTT_DEVICES)) else 0,
    )
    if client := read_client(root, project):
        # A password of digits alone is a setting too.
        configured = project.mqtt_configured or bool(client.password.value)
        project = replace(project, mqtt_client=client, mqtt_configured=configured)
    calls, functions = read_ladder(root, report)
    return lower(project, calls, functions, Style.XMPS2000, report)


def _project_name(file: str, root: Element) -> str:
    # The copy that a unit stores is always project.xmprj.
    stem = PurePosixPath(file).stem
    return (stem.lower() == "project" and PureWindowsPath(root.value("ProjectName")).stem) or stem
