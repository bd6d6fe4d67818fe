"""Tags, calls and settings in words, for the listing and the diff."""

from collections.abc import Callable, Iterator

from compiler.model.addresses import Address, DataType
from compiler.model.modules import MODES, Module
from compiler.model.project import FunctionBlock, LogicBlock, Parameter, Project, Setting
from compiler.model.settings import NO_NETWORK, SERVER_TABLES, ModbusRequest, Network, Settings
from compiler.model.tags import Tag
from compiler.model.values import Value

Namer = Callable[[Address], str]
_Entries = Iterator[tuple[str, str]]

_FUNCTIONS = {
    **{code: f"read {table.replace('_', ' ')}" for code, table in SERVER_TABLES.items()},
    5: "write coil",
    6: "write register",
    15: "write coils",
    16: "write registers",
}


def value_text(value: Value | str, data_type: DataType | None = None) -> str:
    return str(bool(value)).lower() if data_type is DataType.BOOL or isinstance(value, bool) else str(value)


def tag_text(tag: Tag) -> str:
    parts = [f"{tag.type} at {tag.address}"]
    if tag.initial is not None:
        parts.append(f"initially {value_text(tag.initial, tag.type)}")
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
    entries = [*_unit(project.settings), *_modules(project.settings), *_modbus(project.settings, name)]
    entries += [(f"parameter {p.name}", _parameter(p, project, name)) for p in project.parameters]
    for label, text in entries:
        repeats[label] = repeats.get(label, 0) + 1
        texts[label if repeats[label] == 1 else f"{label} ({repeats[label]})"] = text
    return texts


def _network(network: Network) -> str:
    return f"{'DHCP, ' * network.dhcp}{network.address}, mask {network.mask}, router {network.router}"


def _unit(settings: Settings) -> _Entries:
    task, serial = settings.task, settings.serial
    yield "model", settings.model.value
    yield "task cycle", f"{task.cycle_ms} ms"
    yield "watchdog", f"{task.watchdog_ms} ms" if task.watchdog else "off"
    yield "network (a unit keeps its own)", _network(settings.network)
    if settings.new_network.address != NO_NETWORK.address:
        yield "new network (never sent to a unit)", _network(settings.new_network)
    yield "Ethernet port", str(settings.ethernet_port)
    yield "RS-485 role", f"slave {serial.slave_id}" if serial.slave_id else "master"
    yield "RS-485 line", f"{serial.baud} baud, {serial.data_bits}{serial.parity[0].upper()}{serial.stop_bits}"
    yield "RS-485 timeout", f"{serial.timeout_ms} ms, {serial.retries} retries"
    yield (
        "RS-485 pauses",
        f"{serial.send_delay_ms} ms before sending, {serial.minimum_interface:g} characters",
    )


def _modules(settings: Settings) -> _Entries:
    yield from _channels("on-board", settings.on_board)
    for kind, modules in (("expansion", settings.expansions), ("remote module", settings.remotes)):
        for number, module in enumerate(modules, start=1):
            words = {Address(channel.address.area, channel.address.number) for channel in module.channels}
            yield f"{kind} {number}", f"{module.name} at {', '.join(sorted(map(str, words)))}"
            yield from _channels(f"{kind} {number}", module)


def _channels(label: str, module: Module) -> _Entries:
    channels = sorted((c for c in module.channels if not c.is_diagnostic), key=lambda c: c.address.memory)
    for channel in channels:
        if channel.mode:
            modes = dict(enumerate(MODES.get(channel.kind, ())))
            yield f"{label} {channel.label} mode", modes.get(channel.mode, str(channel.mode))
    filters = {channel.label: channel.filter for channel in channels if channel.kind in ("DI", "UI")}
    if len(values := set(filters.values())) == 1:
        yield f"{label} input filter", str(values.pop() or "off")
    elif filters:
        yield (
            f"{label} input filter",
            ", ".join(f"{each} {value or 'off'}" for each, value in filters.items()),
        )


def _request(peer: str, request: ModbusRequest, name: Namer) -> tuple[str, str]:
    action = _FUNCTIONS.get(request.function, f"function {request.function}")
    text = f"{name(request.address)}, length {request.length}, every {request.poll_ms} ms"
    disabled = f", disabled by {name(request.disabled_by)}" if request.disabled_by else ""
    return f"Modbus {peer} slave {request.slave_id}, {action} {request.start}", text + disabled


def _modbus(settings: Settings, name: Namer) -> _Entries:
    for request in settings.modbus_rtu:
        yield _request("RTU", request, name)
    for request in settings.modbus_client:
        yield _request(f"TCP {request.host}:{request.port}", request, name)
    for entry in settings.modbus_server:
        table = SERVER_TABLES.get(entry.table, f"table {entry.table}").replace("_", " ")
        label = f"Modbus server port {entry.port}, {table} {entry.start}"
        yield label, f"{name(entry.address)}, length {entry.length}"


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
    return ", ".join([f"sets {' and '.join(targets) or 'nothing'}", *given])
