"""Puts one unit's values into a project's per-unit parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from compiler.model.addresses import DataType
from compiler.model.diagnostics import Report
from compiler.model.limits import LIMITS
from compiler.model.mqtt import UNIT, filled, text_of
from compiler.model.project import Parameter, ParameterValue, Project, Setting, Target
from compiler.model.settings import parse_ip
from compiler.model.values import Value, as_type, parse_number


def _require_within(parameter: Parameter, value: Value) -> None:
    if parameter.minimum is not None and not value >= parameter.minimum:
        raise ValueError(f"{value} is below its minimum, {parameter.minimum:g}")
    if parameter.maximum is not None and not value <= parameter.maximum:
        raise ValueError(f"{value} is above its maximum, {parameter.maximum:g}")


def _mqtt_text(parameter: Parameter, given: ParameterValue) -> str:
    if (parameter.minimum, parameter.maximum) != (None, None):
        _require_within(parameter, parse_number(given) if isinstance(given, str) else given)
    text = str(given).lower() if isinstance(given, bool) else str(given)
    # A wildcard would subscribe one unit to the commands of the others.
    if not text or not text.isprintable() or set(text) & set("+#"):
        raise ValueError(f"{text!r} cannot stand in an MQTT setting: give one line of text without + or #")
    return text


def value_for(
    project: Project, parameter: Parameter, target: Target, given: ParameterValue
) -> ParameterValue:
    """The value as the target holds it. ValueError with the cause if it does not fit."""
    if target.setting is Setting.CLIENT_HOST:
        return parse_ip(str(given))
    if target.setting is Setting.MQTT:
        return _mqtt_text(parameter, given)
    kind = project.tags[target.index].type if target.setting is Setting.INITIAL else None
    value = parse_number(given, whole=kind is not DataType.REAL) if isinstance(given, str) else given
    _require_within(parameter, value)
    if kind:
        return as_type(value, kind)
    low, high = LIMITS[target.setting]
    if target.setting is Setting.SLAVE_ID:
        low = 1  # 0 would switch the slave off
    if not low <= value <= high or value != int(value):
        raise ValueError(f"{value} is not a whole number from {low} to {high}")
    return int(value)


def with_parameters(project: Project, values: Mapping[str, ParameterValue]) -> Project:
    """The project as one unit gets it. Ignores unknown names; CompileError for a missing or unfit value."""
    if not project.parameters:
        return project
    report, settings = Report(), project.settings
    tables: dict[str, list[Any]] = {
        "tags.*": list(project.tags),
        "serial": [settings.serial],
        "modbus.rtu.*": list(settings.modbus_rtu),
        "modbus.client.*": list(settings.modbus_client),
    }
    texts: dict[str, str] = {}
    for parameter in project.parameters:
        name = parameter.name
        if (given := values.get(name, parameter.default)) is None:
            message = f"the parameter {name} has no value; give it one, or a default in project.toml"
            report.error("missing-parameter", message, parameter.place)
            continue
        for target in parameter.targets:
            try:
                value = value_for(project, parameter, target, given)
            except ValueError as error:
                report.error("bad-parameter", f"the parameter {name}: {error}", parameter.place)
                continue
            if target.setting is Setting.MQTT:
                texts[name] = str(value)
                continue
            table, _, field = target.setting.rpartition(".")
            tables[table][target.index] = replace(tables[table][target.index], **{field: value})
    report.raise_errors()
    tags, (serial,), rtu, client = map(tuple, tables.values())
    settings = replace(settings, serial=serial, modbus_rtu=rtu, modbus_client=client)
    mqtt = project.mqtt_client and project.mqtt_client.filled(texts)
    return replace(project, settings=settings, tags=tags, parameters=(), mqtt_client=mqtt)


def without_secrets(project: Project) -> Project:
    """For where no broker is ever met: it builds although no secret is set."""
    if (mqtt := project.mqtt_client) is None:
        return project
    return replace(project, mqtt_client=mqtt.with_credentials(lambda _, old: replace(old, secret="")))


def with_stand_ins(project: Project) -> Project:
    """A project that builds without any unit's values or any secret, to see whether it builds at all."""
    if mqtt := project.mqtt_client:
        mqtt = mqtt.filled({name: name for name in mqtt.fields})
    return without_secrets(replace(project, parameters=(), mqtt_client=mqtt))


def mqtt_client_id(project: Project, values: Mapping[str, ParameterValue], unit: str) -> str | None:
    """The id under which one unit meets its broker. None where the project does not tell."""
    if project.mqtt_client is None:
        return None
    given = ((p.name, values.get(p.name, p.default)) for p in project.parameters)
    texts = {UNIT: unit} | {name: str(value) for name, value in given if value is not None}
    return text_of(filled(project.mqtt_client.client_id, texts))
