"""[parameters], and the "$name" values that use them."""

import re
from dataclasses import replace

from compiler.model.project import Parameter, ParameterValue, Setting, Target
from compiler.readers.project_toml.sections import Section

_NAME = re.compile(r"[A-Za-z_][\w-]{0,62}", re.ASCII)


class Parameters:
    def __init__(self, table: Section) -> None:
        self._declared: dict[str, Parameter] = {}
        for name in table.names():
            if not _NAME.fullmatch(name):
                table.error(name, "a parameter's name has letters, digits, _ and -, and starts with no digit")
            entry = table.table(name)
            default = entry.raw("default")
            if not isinstance(default, ParameterValue | None):
                entry.error("default", "this must be a number, true, false, or an IP address in quotes")
                default = None
            limits = entry.number("min"), entry.number("max")
            description = entry.get("description", "")
            self._declared[name] = Parameter(name, (), default, *limits, description, table.place(name))

    def claims(self, section: Section, key: str, setting: Setting, index: int = 0) -> bool:
        """Whether the key names a parameter, which then gets that setting as a target."""
        value = section.raw(key)
        if not (isinstance(value, str) and value.startswith("$")):
            return False
        if parameter := self._declared.get(value[1:]):
            self._declared[parameter.name] = replace(
                parameter, targets=(*parameter.targets, Target(setting, index))
            )
        else:
            section.error(key, f"declare it first, as [parameters.{value[1:]}]", "unknown-parameter")
        return True

    def all(self) -> tuple[Parameter, ...]:
        return tuple(self._declared.values())
