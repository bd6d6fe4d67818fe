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
                entry.error("default", "this must be a number, true, false, or text in quotes")
                default = None
            limits = entry.number("min"), entry.number("max")
            description, online = entry.get("description", ""), entry.get("online", False)
            self._declared[name] = Parameter(
                name, (), default, *limits, description, table.place(name), online
            )

    def claims(self, section: Section, key: str, setting: Setting, index: int = 0) -> bool:
        """Whether the key names a parameter, which then gets that setting as a target."""
        value = section.raw(key)
        if not (isinstance(value, str) and value.startswith("$")):
            return False
        self.use(value[1:], section, key, setting, index)
        return True

    def __contains__(self, name: str) -> bool:
        return name in self._declared

    def use(self, name: str, section: Section, key: str, setting: Setting, index: int = 0) -> None:
        if parameter := self._declared.get(name):
            targets = dict.fromkeys((*parameter.targets, Target(setting, index)))
            self._declared[name] = replace(parameter, targets=tuple(targets))
        else:
            section.error(key, f"declare it first, as [parameters.{name}]", "unknown-parameter")

    def all(self) -> tuple[Parameter, ...]:
        return tuple(self._declared.values())
