"""Puts one unit's values into a project's per-unit parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from compiler.model.addresses import DataType
from compiler.model.diagnostics import Report
from compiler.model.limits import LIMITS
from compiler.model.project import Parameter, ParameterValue, Project, Setting, Target
from compiler.model.settings import parse_ip
from compiler.model.values import as_type, parse_number


def value_for(
    project: Project, parameter: Parameter, target: Target, given: ParameterValue
) -> ParameterValue:
    """The value as the target holds it. ValueError with the cause if it does not fit."""
    if target.setting is Setting.CLIENT_HOST:
        return parse_ip(str(given))
    kind = project.tags[target.index].type if target.setting is Setting.INITIAL else None
    value = parse_number(given, whole=kind is not DataType.REAL) if isinstance(given, str) else given
    if parameter.minimum is not None and not value >= parameter.minimum:
        raise ValueError(f"{value} is below its minimum, {parameter.minimum:g}")
    if parameter.maximum is not None and not value <= parameter.maximum:
        raise ValueError(f"{value} is above its maximum, {parameter.maximum:g}")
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
            table, _, field = target.setting.rpartition(".")
            tables[table][target.index] = replace(tables[table][target.index], **{field: value})
    report.raise_errors()
    tags, (serial,), rtu, client = map(tuple, tables.values())
    settings = replace(settings, serial=serial, modbus_rtu=rtu, modbus_client=client)
    return replace(project, settings=settings, tags=tags, parameters=())
