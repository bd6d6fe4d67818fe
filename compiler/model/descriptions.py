"""Tags, calls and settings in words, for the listing and the diff."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from compiler.model.addresses import Address, DataType
from compiler.model.modules import CHANNEL_KINDS, MODES, Module, channel_counts
from compiler.model.project import FunctionBlock, LogicBlock, Parameter, Project, Setting, Target
from compiler.model.settings import NO_NETWORK, SERVER_TABLES, ModbusRequest, Network, Settings
from compiler.model.tags import Tag
from compiler.model.values import Value

Namer = Callable[[Address], str]
_Entries = Iterator[tuple[str, str]]

REMOTE_MODULE = "remote module"

_FUNCTIONS = {
    **{code: f"read {table.replace('_', ' ')}" for code, table in SERVER_TABLES.items()},
    5: "write coil",
    6: "write register",
    15: "write coils",
    16: "write registers",
}


def value_text(value: Value | str, data_type: DataType | None = None) -> str:
    return str(bool(value)).lower() if data_type is DataType.BOOL or isinstance(value, bool) else str(value)


def initial_texts(project: Project) -> dict[Tag, str]:
    """The initial value of each tag that has one, or the parameter that gives it."""
    return {
        tag: project.per_unit.get(Target(Setting.INITIAL, index), value_text(tag.initial, tag.type))
        for index, tag in enumerate(project.tags)
        if tag.initial is not None
    }


def tag_text(tag: Tag, initial: str | None) -> str:
    parts = [f"{tag.type} at {tag.address}"]
    if initial:
        parts.append(f"initially {initial}")
    if tag.retentive:
        parts.append(f"retentive in {tag.slot}" if tag.slot else "retentive")
    return ", ".join(parts)


def call_text(block: LogicBlock, name: Namer) -> str:
    if block.interrupt:
        return f"interrupt {block.interrupt}"
    contacts = " AND ".join(f"{'NOT ' * ref.negated}{name(ref.address)}" for ref in block.conditions)
    return f"runs while {contacts}" if contacts else "runs in every scan"


def pins_text(function: FunctionBlock) -> str:
    sides = (("inputs", function.inputs), ("outputs", function.outputs))
    return "; ".join(f"{side} {', '.join(f'{n}: {t}' for n, t in pins) or 'none'}" for side, pins in sides)


def settings_texts(project: Project, name: Namer) -> dict[str, str]:
    """Every setting under a label that stays the same when others come and go. Nothing of the MQTT file."""
    texts: dict[str, str] = {}
    repeats: dict[str, int] = {}
    entries = [*_unit(project), *_modules(project.settings), *_modbus(project, name), *_mqtt(project, name)]
    entries += [(f"parameter {p.name}", _parameter(p, project, name)) for p in project.parameters]
    for label, text in entries:
        repeats[label] = repeats.get(label, 0) + 1
        texts[label if repeats[label] == 1 else f"{label} ({repeats[label]})"] = text
    return texts


def _network(network: Network) -> str:
    return f"{'DHCP, ' * network.dhcp}{network.address}, mask {network.mask}, router {network.router}"


def _unit(project: Project) -> _Entries:
    settings = project.settings
    task, serial = settings.task, settings.serial
    yield "model", settings.model.value
    yield "task cycle", f"{task.cycle_ms} ms"
    yield "watchdog", f"{task.watchdog_ms} ms" if task.watchdog else "off"
    yield "network (a unit keeps its own)", _network(settings.network)
    if replace(settings.new_network, dhcp=False) != NO_NETWORK:
        yield "new network (never sent to a unit)", _network(settings.new_network)
    yield "Ethernet port", str(settings.ethernet_port)
    slave = project.per_unit.get(Target(Setting.SLAVE_ID), serial.slave_id)
    yield "RS-485 role", f"slave {slave}" if slave else "master"
    yield "RS-485 line", f"{serial.baud} baud, {serial.data_bits}{serial.parity[0].upper()}{serial.stop_bits}"
    yield "RS-485 timeout", f"{serial.timeout_ms} ms, {serial.retries} retries"
    yield (
        "RS-485 pauses",
        f"{serial.send_delay_ms} ms before sending, {serial.minimum_interface:g} characters",
    )


def _modules(settings: Settings) -> _Entries:
    yield from _modes("on-board", settings.on_board)
    filters = {c.label: str(c.filter or "off") for c in settings.on_board.channels if c.kind == "DI"}
    each = ", ".join(f"{label} {value}" for label, value in sorted(filters.items()))
    yield "on-board input filter", values.pop() if len(values := set(filters.values())) == 1 else each
    for kind, modules in (("expansion", settings.expansions), (REMOTE_MODULE, settings.remotes)):
        for number, module in enumerate(modules, start=1):
            yield f"{kind} {number}", _placement(module)
            yield from _modes(f"{kind} {number}", module)
            if kind != REMOTE_MODULE and module.kind.has_filter:
                yield f"{kind} {number} input filter", str(module.filter or "off")
    counts = zip(CHANNEL_KINDS, channel_counts(settings.remotes, settings.remote_counts), strict=True)
    if remote := ", ".join(f"{count} {kind}" for kind, count in counts if count):
        yield "remote channels", remote


def _placement(module: Module) -> str:
    if module.first_words is None:
        return f"{module.name} with {', '.join(sorted(f'{c.label} at {c.address}' for c in module.channels))}"
    words = {Address(channel.address.area, channel.address.number) for channel in module.channels}
    return f"{module.name} at {', '.join(sorted(map(str, words)))}"


def _modes(label: str, module: Module) -> _Entries:
    for channel in sorted(module.channels, key=lambda channel: channel.label):
        if channel.mode:
            modes = dict(enumerate(MODES.get(channel.kind, ())))
            yield f"{label} {channel.label} mode", modes.get(channel.mode, str(channel.mode))


def _request(peer: str, request: ModbusRequest, name: Namer) -> tuple[str, str]:
    action = _FUNCTIONS.get(request.function, f"function {request.function}")
    text = f"{name(request.address)}, length {request.length}, every {request.poll_ms} ms"
    disabled = f", disabled by {name(request.disabled_by)}" if request.disabled_by else ""
    return f"Modbus {peer}, {action} {request.start}", text + disabled


def _modbus(project: Project, name: Namer) -> _Entries:
    settings, per_unit = project.settings, project.per_unit
    for index, request in enumerate(settings.modbus_rtu):
        slave = per_unit.get(Target(Setting.RTU_SLAVE_ID, index), request.slave_id)
        yield _request(f"RTU slave {slave}", request, name)
    for index, request in enumerate(settings.modbus_client):
        host = per_unit.get(Target(Setting.CLIENT_HOST, index), request.host)
        port = per_unit.get(Target(Setting.CLIENT_PORT, index), request.port)
        slave = per_unit.get(Target(Setting.CLIENT_SLAVE_ID, index), request.slave_id)
        yield _request(f"TCP {host}:{port} slave {slave}", request, name)
    for entry in settings.modbus_server:
        table = SERVER_TABLES.get(entry.table, f"table {entry.table}").replace("_", " ")
        label = f"Modbus server port {entry.port}, {table} {entry.start}"
        yield label, f"{name(entry.address)}, length {entry.length}"


def _mqtt(project: Project, name: Namer) -> _Entries:
    if (client := project.mqtt_client) is None:
        return
    yield "MQTT broker", f"{client.host or 'none'}, port {client.port}"
    yield "MQTT client id", client.client_id or "none"
    yield "MQTT session", f"{'clean' if client.clean_session else 'kept'}, keep-alive {client.keep_alive_s} s"
    if client.user:  # half of a login
        yield "MQTT user", client.user if client.password.secret or not client.password.value else "not shown"
    for setting, credential in client.credentials.items():
        if credential.secret or credential.value:
            yield f"MQTT {setting}", f"the secret {credential.secret}" if credential.secret else "not shown"
    for side, topics in (("publish", client.publish), ("subscribe", client.subscribe)):
        for number, topic in enumerate(topics, start=1):
            values = ", ".join(f"{key} = {name(address)}" for key, address in topic.values) or "no values"
            yield (
                f"MQTT {side} {number}",
                f"{topic.name}, QoS {topic.qos}{', retained' * topic.retain}: {values}",
            )


def _parameter(parameter: Parameter, project: Project, name: Namer) -> str:
    targets = (
        f"initial value of {name(project.tags[target.index].address)}"
        if target.setting is Setting.INITIAL
        else target.setting.replace("*", str(target.index + 1))
        for target in parameter.targets
    )
    limits = (("default", parameter.default), ("at least", parameter.minimum), ("at most", parameter.maximum))
    given = (
        f"{word} {value:.10g}" if isinstance(value, float) else f"{word} {value_text(value)}"
        for word, value in limits
        if value is not None
    )
    return ", ".join([f"sets {' and '.join(targets) or 'nothing'}", *given, *["online"] * parameter.online])
