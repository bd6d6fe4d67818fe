"""Which changes of the settings a running gateway can take."""

from dataclasses import dataclass
from functools import reduce

from gateway.settings import Settings, setting_names

# Sockets, drivers and the lease are made from these once. A name also stands for its whole section.
_FIXED = ("site", "data_dir", "database_url", "database.lease", "http", "xm", "poll.modbus_timeout")
_NOT_FIXED = ("http.failed_attempts",)


@dataclass(frozen=True, slots=True)
class Reload:
    settings: Settings  # with the former values of those that need a restart
    changed: list[str]
    need_restart: list[str]


def needs_restart(name: str) -> bool:
    return name not in _NOT_FIXED and (name in _FIXED or name.partition(".")[0] in _FIXED)


def _value(settings: Settings, name: str) -> object:
    return reduce(getattr, name.split("."), settings)


def plan_reload(old: Settings, new: Settings) -> Reload:
    differing = [name for name in setting_names() if _value(old, name) != _value(new, name)]
    held_back = list(filter(needs_restart, differing))
    for name in held_back:
        section, _, field = name.rpartition(".")
        kept = {field: _value(old, name)}
        new = new.model_copy(
            update={section: getattr(new, section).model_copy(update=kept)} if section else kept
        )
    return Reload(new, [name for name in differing if name not in held_back], held_back)
