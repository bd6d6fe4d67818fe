"""Compiles what a writer wrote, to prove that nothing was lost on the way."""

from dataclasses import replace

from compiler.codes.ccode.sections import initial_values, retained
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Project
from compiler.readers.source import Source


def _aspects(project: Project) -> dict[str, object]:
    settings = project.settings
    logic: dict[str, object] = {"logic": [(block.conditions, block.rows) for block in project.blocks]}
    configuration: dict[str, object] = {
        "model": settings.model,
        "network": (settings.network, replace(settings.new_network, dhcp=False), settings.ethernet_port),
        "serial port": settings.serial,
        "task timing": settings.task,
        "Modbus tables": (settings.modbus_rtu, settings.modbus_client, settings.modbus_server),
        "input filters": (
            {channel.address: channel.filter for channel in settings.on_board.channels},
            [module.filter for module in settings.expansions],
        ),
        "I/O": (
            [{(channel.address, channel.mode) for channel in module.channels} for module in settings.modules],
            settings.remote_counts,
        ),
        "MQTT settings": project.mqtt_client,
        "retentive tags": set(retained(project.tags)),
        "initial values": set(initial_values(project.tags)),
    }
    return (logic if project.programmed else {}) | (configuration if project.configured else {})


def loss(project: Project, files: Source) -> str | None:
    """Why these files are not the project; None if they are."""
    try:
        found = _aspects(load(files).project)
    except CompileError as error:
        return error.diagnostics[0].message
    changed = [name for name, value in _aspects(project).items() if found.get(name) != value]
    return f"its {' and '.join(changed)} would change" if changed else None
