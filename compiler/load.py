"""A source to a checked Project."""

from dataclasses import dataclass, replace

from compiler.checks import check
from compiler.checks.dialect import beyond_dialect
from compiler.checks.models import findings_of_all
from compiler.checks.tool import check_against_tool
from compiler.codes import mqtt
from compiler.codes.ccode.sections import initial_values, retained
from compiler.codes.image import MQTT, build_image
from compiler.model.diagnostics import MAX_DIAGNOSTICS, CompileError, Diagnostic, Place, Report, refusal
from compiler.model.mqtt import MqttClient
from compiler.model.project import Dialect, Model, Project, Setting
from compiler.readers import project_toml
from compiler.readers.compiled import read_mqtt_file
from compiler.readers.includes import copy_path, head_of, includes_in
from compiler.readers.kinds import KINDS, Candidate, Kind, candidates, files_by_role, only, read_vendor_files
from compiler.readers.project_toml import Document, apply_document, blank_project, models_in
from compiler.readers.roles import Role
from compiler.readers.source import Source
from compiler.readers.text import warn_of_code_page
from compiler.readers.vendor_csv import warn_of_assumptions


@dataclass(frozen=True)
class Loaded:
    """`files` are those that were used."""

    project: Project
    warnings: tuple[Diagnostic, ...]
    kind: Kind
    files: tuple[str, ...]
    others: tuple[Project, ...] = ()  # the same source, for its further models

    @property
    def projects(self) -> tuple[Project, ...]:
        """One for each model."""
        return (self.project, *self.others)


def load(
    source: Source, name: str = "", *, use: str | None = None, dialect: Dialect = Dialect.CURRENT
) -> Loaded:
    """CompileError lists every error. `name` is for a project without one; `use` picks a kind of source.

    With a `dialect`, its limit on rows holds, and there are warnings where the project goes beyond it.
    """
    head = head_of(source)
    models = models_in(head) if head else ()
    wanted: tuple[Model | None, ...] = models if len(models) > 1 else (None,)
    reports = {model: Report() for model in wanted}
    loaded = [one for model, report in reports.items() if (one := _load(source, use, model, dialect, report))]
    projects = [replace(one.project, name=one.project.name or name) for one in loaded]
    report = findings_of_all(reports, projects)
    report.raise_errors()
    return Loaded(projects[0], report.warnings, loaded[0].kind, loaded[0].files, tuple(projects[1:]))


def _load(
    source: Source, use: str | None, model: Model | None, dialect: Dialect, report: Report
) -> Loaded | None:
    try:
        project, chosen, files = _read(source, use, report, model)
        check(project, report, vendor=chosen.kind != "text", dialect=dialect)
        if chosen.kind in ("xmprj", "csv"):
            check_against_tool(project, report)
    except CompileError as error:
        if len(errors := dict.fromkeys((*report.errors, *error.diagnostics))) >= MAX_DIAGNOSTICS:
            raise CompileError(errors, report.warnings) from None
        report.extend(errors)
        return None
    if not report.errors:
        report.extend(beyond_dialect(project, dialect))
    return Loaded(project, (), chosen.kind, files)


def read_projects(source: Source, report: Report) -> tuple[Project, ...]:
    """One for each model, without the checks."""
    first, *_ = _read(source, None, report)
    return (first, *(_read(source, None, report, model)[0] for model in first.models[1:]))


def _note_missing_includes(document: Document, source: Source, report: Report) -> None:
    includes = includes_in(document.head)
    if any(error.code in ("unknown-block", "unknown-instruction") for error in report.errors):
        for include in includes:
            if not any(f"{name}/".startswith(f"{copy_path(include)}/") for name in source):
                message = f"nothing was taken from {include}: it is not there, or has no block that is called"
                report.error("bad-include", message, document.head.place("include"))


def _choose(found: list[Candidate], wanted: str) -> Candidate:
    for candidate in found:
        if wanted in ("", candidate.kind):
            return candidate
    if not found:
        raise refusal("no-project", "there is no project among these files; give the project's folder")
    kinds = ", ".join(dict.fromkeys(candidate.kind for candidate in found))
    raise refusal("no-project", f"there is no {wanted} source here; choose from {kinds}")


def _read(
    source: Source, use: str | None, report: Report, model: Model | None = None
) -> tuple[Project, Candidate, tuple[str, ...]]:
    files = files_by_role(source)
    settings_file, mqtt_name = only(files[Role.SETTINGS]), only(files[Role.MQTT])
    document = Document(settings_file or project_toml.FILE, source.get(settings_file or "", b""), report)
    mqtt_file = read_mqtt_file(mqtt_name, source[mqtt_name], report) if mqtt_name else None
    found = candidates(files)
    preferred = document.head.choice("source", KINDS, "")
    chosen = _choose(found, use or preferred)
    if chosen.kind == "text":
        from compiler.readers.logic import read_logic  # with its grammar, only when it is needed

        project = apply_document(document, blank_project(document, model), with_call_order=False)
        project = read_logic(source, project, report)
        _note_missing_includes(document, source, report)
    else:
        project = as_found = read_vendor_files(chosen, source, mqtt_file, report)
        if settings_file:
            project = apply_document(document, as_found, with_call_order=chosen.kind == "csv")
            if project.models:
                message = "only a text project can be for several; write one with `xmgw convert`"
                document.head.error("model", message)
    if chosen.kind == "csv":
        warn_of_assumptions(project, chosen.file(Role.APP), chosen.file(Role.CONFIG), document)
    for role in (Role.SETTINGS, Role.LOGIC, Role.XMPRJ, Role.APP, Role.CONFIG):
        for name in files[role] if role is Role.SETTINGS else chosen.by_role.get(role, ()):
            warn_of_code_page(source[name], name, report)
    project = _with_mqtt(project, mqtt_file, report)
    for other in found:
        if other is not chosen and other.kind != "text" and not report.errors:
            project = _compared(project, chosen, other, source, report)
    return project, chosen, tuple(name for name in (settings_file, *chosen.files, mqtt_name) if name)


def _without_client(project: Project, client: MqttClient, file: bytes, report: Report) -> Project:
    """The vendor's file goes out unchanged, whatever the source says."""
    if mqtt.agrees(file, client, project):
        project = replace(project, mqtt_term=mqtt.checksum_term(client))
    else:
        message = "it goes out unchanged, although the source has other MQTT settings; remove it to use those"
        report.warning("sources-disagree", message, Place(MQTT))
    parameters = (
        replace(parameter, targets=targets)
        for parameter in project.parameters
        if (targets := tuple(t for t in parameter.targets if t.setting is not Setting.MQTT))
        or not parameter.targets
    )
    return replace(project, mqtt_client=None, parameters=tuple(parameters))


def _with_mqtt(project: Project, file: bytes | None, report: Report) -> Project:
    configured = file is not None and mqtt.is_configured(file)
    if project.mqtt_client and file and configured:
        project = _without_client(project, project.mqtt_client, file, report)
    elif project.mqtt_client:
        report.extend(project.mqtt_client.errors)
        if file is not None and project.uses_mqtt:
            message = "it has no settings, so it is older than the source; the source's settings are used"
            report.warning("sources-disagree", message, Place(MQTT))
        return project
    if project.uses_mqtt and not configured and project.configured:
        state = "is missing" if file is None else "has no settings"
        message = (
            f"the project uses the unit's own MQTT client, but this file {state}. "
            "Give the whole folder of the vendor's tool, or write the settings under [mqtt] in project.toml"
        )
        report.error("mqtt-file-missing", message, Place(MQTT))
    return replace(project, mqtt=file, mqtt_configured=project.mqtt_configured or configured)


def _differences(project: Project, other: Project, complete: bool) -> list[str]:
    """`complete`: both know the calls, timing, filters and slave id, which CSV files do not."""

    def aspects(of: Project) -> dict[str, object]:
        settings = of.settings
        logic: dict[str, object] = {"logic": of.rows, "calls": complete and [b.conditions for b in of.blocks]}
        configuration = {
            "model": settings.model,
            "Modbus tables": list(map(set, (of.modbus_rtu, of.modbus_client, of.modbus_server))),
            "retentive tags": set(retained(of.tags)),
            "initial values": set(initial_values(of.tags)),
            "modules": {
                (c.address, c.mode, complete and module.filter)
                for module in (settings.on_board, *settings.expansions)
                for c in module.channels
            },
            "serial port": settings.serial if complete else replace(settings.serial, slave_id=0),
            "task timing": complete and of.task,
        }
        return (logic if of.programmed else {}) | (configuration if of.configured else {})

    ours, theirs = aspects(project), aspects(other)
    return [name for name, value in ours.items() if theirs.get(name, value) != value]


def _compared(
    project: Project, chosen: Candidate, other: Candidate, source: Source, report: Report
) -> Project:
    """Warns where another source disagrees. Compiled files that agree supply the checksum's Q and T."""
    names, place, unshown = " and ".join(other.files), Place(other.files[0]), Report()
    way_out = f"the {chosen.kind} source is used. To choose, set source under [project] in project.toml"
    try:
        theirs = read_vendor_files(other, source, project.mqtt, unshown)
        unshown.raise_errors()
        differences = _differences(project, theirs, "csv" not in (chosen.kind, other.kind))
    except (CompileError, ValueError):
        report.warning("sources-disagree", f"{names} cannot be read for comparison; {way_out}", place)
        return project
    if differences:
        message = f"the {other.kind} source ({names}) differs in its {', '.join(differences)}; {way_out}"
        report.warning("sources-disagree", message, place)
    elif theirs.compiled and _builds_to(project, theirs):
        return replace(project, toggle=theirs.toggle, mqtt_term=theirs.mqtt_term)
    return project


def _builds_to(project: Project, compiled: Project) -> bool:
    checked = Report()
    check(project, checked, vendor=True)
    try:
        checked.raise_errors()
        return build_image(project).content_digest == build_image(compiled).content_digest
    except CompileError:
        return False
