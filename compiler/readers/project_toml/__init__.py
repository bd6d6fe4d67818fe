"""project.toml: all of a text project's settings, or what is laid over the vendor's files."""

from dataclasses import replace

from compiler.codes.ccode.sections import initial_values, retained
from compiler.model.diagnostics import Place, refusal
from compiler.model.models import MODEL_CHOICES, Model
from compiler.model.modules import CHANNEL_KINDS
from compiler.model.project import Project, Setting
from compiler.model.set_points import with_online_mappings
from compiler.model.settings import (
    PARITIES,
    Network,
    Serial,
    Settings,
    Task,
    default_settings,
    parse_ip,
    parse_model,
)
from compiler.model.status_block import DEFAULT_START, status_block_start, status_mapping
from compiler.readers.project_toml.calls import with_calls
from compiler.readers.project_toml.modbus import with_modbus
from compiler.readers.project_toml.modules import with_modules
from compiler.readers.project_toml.mqtt import with_mqtt
from compiler.readers.project_toml.parameters import Parameters
from compiler.readers.project_toml.sections import Document, Section
from compiler.readers.project_toml.tags import with_tags

__all__ = ["FILE", "Document", "apply_document", "blank_project", "models_in"]

FILE = "project.toml"
_SERIAL_NUMBERS = ("baud", "data_bits", "stop_bits", "timeout_ms", "retries", "send_delay_ms")


def models_in(head: Section) -> tuple[Model, ...]:
    """Each once, in the order given."""
    models = []
    if head.raw("model") == []:
        head.error("model", "the list is empty; name at least one model")
    for text in head.texts("model"):
        try:
            models.append(parse_model(text))
        except ValueError as error:
            head.error("model", str(error))
    return tuple(dict.fromkeys(models))


def blank_project(document: Document, model: Model | None = None) -> Project:
    """What a text project starts from: for this model, or else for its first."""
    if (model := model or next(iter(models_in(document.head)), None)) is None:
        document.report.raise_errors()
        message = f'a text project needs its model, {MODEL_CHOICES}: write model = "XM-14-DT" below [project]'
        raise refusal("bad-setting", message, Place(document.file))
    return Project("", default_settings(model), standard_names=True)


def _network(old: Network, table: Section) -> Network:
    values = (table.parsed(key, parse_ip, getattr(old, key)) for key in ("address", "mask", "router"))
    address, mask, router = values
    return Network(address, mask, router, table.get("dhcp", old.dhcp))


def _task(old: Task, table: Section) -> Task:
    return Task(
        table.get("cycle_ms", old.cycle_ms),
        table.get("watchdog", old.watchdog),
        table.get("watchdog_ms", old.watchdog_ms),
        table.place() if table.data else old.place,
    )


def _serial(old: Serial, table: Section, parameters: Parameters) -> Serial:
    per_unit = parameters.claims(table, "slave_id", Setting.SLAVE_ID)
    interface = table.number("minimum_interface")
    return replace(
        old,
        **{key: table.get(key, getattr(old, key)) for key in _SERIAL_NUMBERS},
        parity=table.choice("parity", PARITIES, old.parity),
        minimum_interface=old.minimum_interface if interface is None else interface,
        slave_id=1 if per_unit else table.get("slave_id", old.slave_id),
        place=table.place() if table.data else old.place,
    )


def _with_status_block(project: Project, head: Section) -> Project:
    wanted = head.raw("status_block")
    if wanted is None or wanted is False:
        return project
    start = DEFAULT_START if wanted is True else head.get("status_block", DEFAULT_START)
    if status_block_start(project) == start:
        return project
    server = project.modbus_server
    mapping = status_mapping(start, server[0].port) if server else status_mapping(start)
    server += (replace(mapping, place=head.place("status_block")),)
    return replace(project, settings=replace(project.settings, modbus_server=server))


def _settings(old: Settings, document: Document, parameters: Parameters) -> Settings:
    root = document.root
    network, counts = root.table("network"), document.head.table("remote_channels")
    remote = tuple(max(counts.get(kind, 0), 0) for kind in CHANNEL_KINDS)
    return replace(
        with_modules(old, root),
        network=_network(old.network, network),
        new_network=_network(old.new_network, network.table("change")),
        ethernet_port=network.get("port", old.ethernet_port),
        task=_task(old.task, root.table("task")),
        serial=_serial(old.serial, root.table("serial"), parameters),
        remote_counts=remote if any(remote) else old.remote_counts,
    )


def _configuration(project: Project) -> object:
    values = retained(project.tags), initial_values(project.tags)
    return project.settings, values, project.parameters, project.mqtt_client


def _require_unchanged(old: Project, new: Project, document: Document) -> None:
    try:
        if _configuration(new) == _configuration(old):
            return
    except ValueError:  # an initial value that the tag's new type cannot hold
        pass
    message = (
        "compiled files go out unchanged, so this file can only name their tags; "
        "remove its settings, initial values and parameters, or use the project's source"
    )
    document.report.error("compiled-is-fixed", message, Place(document.file))


def apply_document(document: Document, old: Project, *, with_call_order: bool) -> Project:
    """The project with all that the file says. Errors go to the document's report."""
    root, head = document.root, document.head
    models = models_in(head) or (old.model,)
    if not old.configured:
        old = replace(old, settings=default_settings(old.model if old.model in models else models[0]))
    elif old.model not in models:
        head.error("model", f"the vendor's files are for an {old.model}; remove this line")
    parameters = Parameters(root.table("parameters"))
    project = replace(
        old,
        name=head.get("name", old.name),
        models=models if len(models) > 1 else (),
        description=head.get("description", old.description),
        settings=_settings(old.settings, document, parameters),
        mqtt_configured=head.get("mqtt", False) or old.mqtt_configured,
    )
    if not old.compiled:
        toggle, term = head.get("checksum_toggle", old.toggle), head.get("checksum_mqtt", old.mqtt_term)
        project = replace(project, toggle=toggle & 1, mqtt_term=term % 2**64)
    project = with_tags(project, root.table("tags"), parameters)
    project = replace(project, settings=with_modbus(project, root.table("modbus"), parameters))
    project = with_mqtt(project, root.table("mqtt"), parameters)
    project = replace(_with_status_block(project, head), parameters=parameters.all())
    project = with_online_mappings(project)
    if with_call_order:
        project = with_calls(project, root)
    elif root.raw("call") is not None:
        root.error("call", "only App.csv lacks the calls; this source has its own, so remove [[call]]")
    if old.compiled:
        _require_unchanged(old, project, document)
    head.raw("include")  # read where the files are collected
    document.report_unknown()
    return project
