"""A Project's settings, tags and parameters as project.toml."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict

from compiler.model.addresses import Address
from compiler.model.modules import CHANNEL_KINDS, MODES, Module
from compiler.model.project import Project, Setting, Target
from compiler.model.settings import NO_NETWORK, SERVER_TABLES, ModbusRequest, Serial, Task
from compiler.model.tags import Tag, bare_tag

Table = Mapping[str, object]

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _pairs(table: Table) -> list[str]:
    return [
        f"{_key(key)} = {_value(value)}" for key, value in table.items() if value not in (None, "", {}, [])
    ]


def _fields(item: Serial | Task) -> dict[str, object]:
    return {key: value for key, value in asdict(item).items() if key != "place"}


def _modes(module: Module) -> Table:
    return {c.label: MODES[c.kind][c.mode] for c in module.channels if c.mode and c.kind in MODES}


def _placing(module: Module) -> Table:
    """Its first words if the rest follows from them, else every address."""
    if (words := module.first_words) is None:
        return {"addresses": {channel.label: channel.address for channel in module.channels}}
    return {"first_input": words[0], "first_output": words[1]}


class _Writer:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._channels = {c.address: c.type for module in project.settings.modules for c in module.channels}
        self._names: dict[Address, str] = {}
        for tag in sorted(project.tags, key=lambda tag: bool(tag.owner)):  # a local tag gives way
            name = tag.name if ":" not in tag.name else re.sub(r"\W", "_", tag.name)
            self._names.setdefault(
                tag.address, name if name not in self._names.values() else f"{name}_{tag.owner}"
            )

    def _or_parameter(self, value: object, setting: Setting, index: int = 0) -> object:
        return self._project.per_unit.get(Target(setting, index), value)

    def _named(self, address: Address) -> str:
        return self._names.get(address, str(address))

    def _checksum_terms(self) -> Table:
        return {
            "checksum_toggle": self._project.toggle or None,
            "checksum_mqtt": None if self._project.mqtt_client else self._project.mqtt_term or None,
        }

    def _filters(self) -> Table:
        filters = {c.label: c.filter for c in self._project.settings.on_board.channels if c.kind == "DI"}
        usual = max(filters.values(), key=list(filters.values()).count, default=0)
        return {
            "filter": usual,
            "filters": {label: value for label, value in filters.items() if value != usual},
        }

    def _tag(self, tag: Tag, index: int) -> object:
        usual = self._channels.get(tag.address, bare_tag(tag.address).type)
        table = {
            "address": tag.address,
            "type": None if tag.type is usual else tag.type,
            "initial": self._or_parameter(tag.initial, Setting.INITIAL, index),
            "retentive": tag.retentive or None,
            "slot": tag.slot,
            "owner": tag.owner,
            "description": tag.description,
        }
        return table if len(_pairs(table)) > 1 else tag.address

    def _request(self, request: ModbusRequest, slave: Setting, index: int) -> dict[str, object]:
        return {
            "slave_id": self._or_parameter(request.slave_id, slave, index),
            "function": request.function,
            "start": request.start,
            "length": request.length,
            "address": self._named(request.address),
            "poll_ms": request.poll_ms,
            "disabled_by": request.disabled_by and self._named(request.disabled_by),
        }

    def _modbus(self) -> Iterator[tuple[str, Table]]:
        project = self._project
        for index, request in enumerate(project.modbus_rtu):
            yield "[[modbus.rtu]]", self._request(request, Setting.RTU_SLAVE_ID, index)
        for index, request in enumerate(project.modbus_client):
            peer = {
                "host": self._or_parameter(request.host, Setting.CLIENT_HOST, index),
                "port": self._or_parameter(request.port, Setting.CLIENT_PORT, index),
            }
            yield "[[modbus.client]]", peer | self._request(request, Setting.CLIENT_SLAVE_ID, index)
        for entry in project.modbus_server:
            span = {"table": SERVER_TABLES[entry.table], "start": entry.start, "length": entry.length}
            yield "[[modbus.server]]", {**span, "address": self._named(entry.address), "port": entry.port}

    def _mqtt(self, named: Callable[[Address], str]) -> Iterator[tuple[str, Table]]:
        """Never a credential's value."""
        if (client := self._project.mqtt_client) is None:
            return
        keys = ("host", "port", "client_id", "user", "clean_session", "keep_alive_s")
        credentials = client.credentials.items()
        secrets = {name: {"secret": one.secret, "path": one.path} for name, one in credentials if one.secret}
        yield "[mqtt]", {key: getattr(client, key) for key in keys} | secrets
        for heading, topics in (
            ("[[mqtt.publish]]", client.publish),
            ("[[mqtt.subscribe]]", client.subscribe),
        ):
            for topic in topics:
                values = {key: named(address) for key, address in topic.values}
                yield (
                    heading,
                    {"topic": topic.name, "qos": topic.qos, "retain": topic.retain or None, "values": values},
                )

    def everything(self) -> Iterator[tuple[str, Table]]:
        project, settings = self._project, self._project.settings
        remote = {
            kind: count for kind, count in zip(CHANNEL_KINDS, settings.remote_counts, strict=False) if count
        }
        model = list(project.models) or project.model
        about = {"name": project.name, "description": project.description, "model": model}
        more = {
            "mqtt": (project.mqtt_configured and not project.mqtt_client) or None,
            "remote_channels": remote,
        }
        yield "[project]", {**about, **more, **self._checksum_terms()}
        change = {} if settings.new_network == NO_NETWORK else asdict(settings.new_network) | {"dhcp": None}
        yield "[network]", {**asdict(settings.network), "port": settings.ethernet_port, "change": change}
        yield "[task]", _fields(settings.task)
        slave_id = self._or_parameter(settings.serial.slave_id, Setting.SLAVE_ID)
        yield "[serial]", _fields(settings.serial) | {"slave_id": slave_id}
        on_board = settings.on_board
        lacking = on_board.kind.diagnostic_labels and not any(c.is_diagnostic for c in on_board.channels)
        yield (
            "[io]",
            {**self._filters(), "modes": _modes(on_board), "diagnostic_bits": False if lacking else None},
        )
        for heading, modules in (("[[expansion]]", settings.expansions), ("[[remote]]", settings.remotes)):
            for module in modules:
                value = module.filter if modules is settings.expansions and module.kind.has_filter else None
                yield (
                    heading,
                    {"module": module.name, **_placing(module), "filter": value, "modes": _modes(module)},
                )
        for parameter in project.parameters:
            limits = {"default": parameter.default, "min": parameter.minimum, "max": parameter.maximum}
            limits["online"] = parameter.online or None
            yield f"[parameters.{_key(parameter.name)}]", {"description": parameter.description, **limits}
        yield (
            "[tags]",
            {self._named(tag.address): self._tag(tag, index) for index, tag in enumerate(project.tags)},
        )
        yield from self._modbus()
        yield from self._mqtt(self._named)

    def what_csv_lacks(self) -> Iterator[tuple[str, Table]]:
        project, settings = self._project, self._project.settings
        yield (
            "[project]",
            {"name": project.name, "description": project.description, **self._checksum_terms()},
        )
        yield "[task]", _fields(settings.task)
        yield "[serial]", {"slave_id": settings.serial.slave_id}
        yield "[io]", self._filters()
        for module in settings.expansions:
            yield (
                "[[expansion]]",
                {"module": module.name, "filter": module.filter if module.kind.has_filter else None},
            )
        for block in project.blocks:
            when = ["~" * contact.negated + str(contact.address) for contact in block.conditions]
            yield "[[call]]", {"block": block.name, "when": when, "empty": None if block.rows else True}
        yield from self._mqtt(str)


def write_project_toml(project: Project, *, beside_csv: bool = False) -> str:
    """`beside_csv` writes only what App.csv and Config.csv cannot hold."""
    writer = _Writer(project)
    tables = writer.what_csv_lacks() if beside_csv else writer.everything()
    return "\n".join("".join(f"{line}\n" for line in (heading, *_pairs(table))) for heading, table in tables)
