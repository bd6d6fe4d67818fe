"""`xmgw compile`, `check`, `diagnostic-tags` and `inspect`: the compiler, without a gateway."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from compiler.checks import memory_use
from compiler.codes.ccode import encode_ccode
from compiler.codes.image import CCODE, MCODE, MQTT, build_image, build_mcode, readdress
from compiler.codes.mqtt import is_configured
from compiler.inspection import describe_file
from compiler.load import Loaded, load
from compiler.model.diagnostics import CompileError, Diagnostic
from compiler.model.models import parse_model
from compiler.model.parameters import with_parameters, with_stand_ins
from compiler.model.project import Dialect, Project
from compiler.model.settings import NO_NETWORK, octets, parse_ip
from compiler.overview import counts_of, diagnostic_tags
from compiler.readers.source import Source, collect_source, read_source, source_name
from compiler.writers.secrets import SECRETS_FILE
from gateway.cli.commands.projects.several import First, More, check_several, is_several
from gateway.cli.junit import Case, JUnit, write_junit
from gateway.cli.output import AsJson, print_fields, print_json, print_table, save, say, warn
from gateway.errors import GatewayError, Invalid
from gateway.text import counted

app = typer.Typer()


class Use(StrEnum):
    TEXT = "text"
    XMPRJ = "xmprj"
    COMPILED = "compiled"
    CSV = "csv"


def _ip(text: str | None) -> str | None:
    try:
        return None if text is None else parse_ip(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _mask(text: str | None) -> str | None:
    if (mask := _ip(text)) and "01" in "".join(f"{octet:08b}" for octet in octets(mask)):
        raise typer.BadParameter(f"{mask} is not a network mask, such as 255.255.255.0")
    return mask


SourcePath = Annotated[Path, typer.Argument(help="A project's folder, a ZIP or one file.")]
DialectOption = Annotated[
    Dialect | None, typer.Option(case_sensitive=False, help="Default: current, or that of compiled files.")
]
BinaryOption = Annotated[bool, typer.Option("--binary", help="Pack the values (srs and xmps1000 only).")]
UseOption = Annotated[Use | None, typer.Option(help="The kind of source to use, where there are several.")]


def _show(diagnostics: Iterable[Diagnostic]) -> None:
    for found in diagnostics:
        warn(str(found))
        if found.source_line.strip():
            warn(f"    {found.source_line.strip()}")


def _refuse(error: CompileError, as_json: bool) -> typer.Exit:
    summary = f"the source was refused: {counted(len(error.diagnostics), 'error')}"
    _show((*error.warnings, *error.diagnostics))
    warn(f"xmgw: {summary}")
    if as_json:
        errors, warnings = (
            [found.as_dict() for found in group] for group in (error.diagnostics, error.warnings)
        )
        print_json({"ok": False, "error": summary, "errors": errors, "warnings": warnings})
    return typer.Exit(1)


def collected(path: Path) -> Source:
    """The source, with a warning for whatever was left out of it."""
    found = collect_source(path)
    _show(Diagnostic("left-out", "warning", text) for text in found.left_out)
    return found.source


def _for_model(loaded: Loaded, model: str | None) -> Loaded:
    """A project for several models compiles to other files for each."""
    if model is None and loaded.others:
        warn(f"warning: these files are for the {loaded.project.model}. Choose another with --model")
    try:
        wanted = loaded.project.model if model is None else parse_model(model)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--model") from None
    for project in loaded.projects:
        if project.model is wanted:
            return replace(loaded, project=project, others=())
    raise Invalid(f"--model: the project is for the {' and '.join(one.model for one in loaded.projects)}")


def _load(source: Path, use: Use | None, dialect: Dialect | None) -> Loaded:
    return load(collected(source), source_name(source), use=use, dialect=dialect or Dialect.CURRENT)


def _form(project: Project, dialect: Dialect | None, binary: bool) -> tuple[Dialect, bool]:
    if dialect is None and project.compiled:
        return project.compiled.dialect, binary or project.compiled.binary
    return dialect or Dialect.CURRENT, binary


def _secrets(project: Project, source: Path, file: Path | None) -> dict[str, str]:
    """From that file, else the one beside the source or the gateway's. XMGW_ variables come first."""
    if not project.mqtt_client or not any(one.secret for one in project.mqtt_client.credentials.values()):
        return {}
    from gateway.settings import load_settings  # slow to import, and seldom needed here

    beside = (source if source.is_dir() else source.parent) / SECRETS_FILE
    of_gateway = os.environ.get("XMGW_CONFIG")
    file = file or (beside if beside.is_file() else Path(of_gateway) if of_gateway else None)
    return load_settings(file, only=["secrets"]).secret_values


def _files(
    project: Project, dialect: Dialect, binary: bool, unit: str = "", secrets: dict[str, str] | None = None
) -> tuple[dict[str, bytes], int | None]:
    """What the source is enough for, and the program checksum if that is all of it."""
    if project.configured and project.programmed:
        image = build_image(project, dialect=dialect, binary=binary, unit=unit, secrets=secrets or {})
        return image.files, image.checksum
    program, term = build_mcode(project, dialect, binary)
    if project.programmed:
        return {MCODE: program}, None
    return {CCODE: encode_ccode(project.settings, project.tags, dialect, binary, term)}, None


def _summary(loaded: Loaded, dialect: Dialect, binary: bool) -> dict[str, Any]:
    project = loaded.project
    return {
        "ok": True,
        "name": project.name,
        "kind": loaded.kind,
        "used": list(loaded.files),
        "model": project.model if project.configured else None,
        "models": [one.model for one in loaded.projects if one.configured],
        "dialect": dialect,
        "binary": binary,
        "parameters": [parameter.name for parameter in project.parameters],
        "memory": memory_use(project, dialect).as_dict(),
        "errors": [],
        "warnings": [found.as_dict() for found in loaded.warnings],
    }


def _print_summary(summary: dict[str, Any], *more: tuple[str, object]) -> None:
    print_fields(
        [
            ("project", summary["name"]),
            ("source", f"{summary['kind']}: {', '.join(summary['used'])}"),
            ("model", ", ".join(summary["models"])),
            ("dialect", f"{summary['dialect']}{', binary' * summary['binary']}"),
            ("parameters", ", ".join(summary["parameters"])),
            *more,
        ]
    )


def parameter_values(project: Project, settings: list[str]) -> dict[str, str]:
    names = [parameter.name for parameter in project.parameters]
    values = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise typer.BadParameter(f"{setting!r} is not NAME=VALUE", param_hint="--set")
        if name not in names:
            raise Invalid(
                f"--set {name}: there is no such parameter; the project has {', '.join(names) or 'none'}"
            )
        values[name] = value
    return values


def _write(files: dict[str, bytes], out: Path) -> None:
    if left := [name for name in (MCODE, CCODE) if name not in files and (out / name).exists()]:
        warn(f"warning: {out / left[0]} is from an earlier compilation and does not belong to this one")
    for name, data in files.items():
        save(out / name, data, secret=name == MQTT and is_configured(data))


@app.command("compile")
def compile_source(
    source: SourcePath,
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    dialect: DialectOption = None,
    binary: BinaryOption = False,
    address: Annotated[str | None, typer.Option(callback=_ip, help="The unit's IP address.")] = None,
    mask: Annotated[str | None, typer.Option(callback=_mask, help="Its network mask.")] = None,
    router: Annotated[str | None, typer.Option(callback=_ip, help="Its router.")] = None,
    dhcp: Annotated[bool | None, typer.Option("--dhcp/--static", help="How it gets its address.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value.")
    ] = None,
    use: UseOption = None,
    as_json: AsJson = False,
    unit: Annotated[str, typer.Option(help="The unit's name, where the MQTT settings hold it.")] = "",
    secrets: Annotated[
        Path | None, typer.Option(help="A file with the [secrets] that the project names.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="For a project with several. Default: its first.")] = None,
) -> None:
    """Compile a project to Mcode.bin, Ccode.bin and MQTT_CNF.txt.

    Ccode.bin holds an IP address, the project's own unless you give another: it suits one unit only.
    """
    given: dict[str, Any] = {"address": address, "mask": mask, "router": router, "dhcp": dhcp}
    given = {key: value for key, value in given.items() if value is not None}
    warnings: tuple[Diagnostic, ...] = ()
    try:
        loaded = _for_model(_load(source, use, dialect), model)
        warnings = loaded.warnings
        project = with_parameters(loaded.project, parameter_values(loaded.project, settings or []))
        dialect, binary = _form(project, dialect, binary)
        if given:
            project = _with_network(project, given, dialect, binary)
        files, checksum = _files(project, dialect, binary, unit, _secrets(project, source, secrets))
    except CompileError as error:
        raise _refuse(CompileError(error.diagnostics, error.warnings or warnings), as_json) from None
    _write(files, out)
    written = [
        {
            "name": name,
            "path": str(out / name),
            "bytes": len(data),
            "sha256": hashlib.sha256(data).hexdigest(),
        }
        for name, data in files.items()
    ]
    host = project.network.address if project.configured else None
    summary = _summary(loaded, dialect, binary) | {"address": host, "checksum": checksum, "files": written}
    _show(warnings)
    if as_json:
        print_json(summary)
        return
    wrote = (("wrote", f"{file['path']} ({file['bytes']} bytes)") for file in written)
    shown = f"{host}, with DHCP on" if host and project.network.dhcp else host
    _print_summary(summary, ("rows", len(project.rows)), ("address", shown), ("checksum", checksum), *wrote)


def _with_network(project: Project, given: dict[str, Any], dialect: Dialect, binary: bool) -> Project:
    network = replace(project.network, **given)
    files = project.compiled
    if files:
        files = replace(
            files, ccode=readdress(build_image(project, dialect=dialect, binary=binary), network).ccode
        )
    settings = replace(project.settings, network=network, new_network=NO_NETWORK)
    return replace(project, settings=settings, compiled=files)


@app.command()
def check(
    source: First,
    dialect: DialectOption = None,
    binary: BinaryOption = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    use: UseOption = None,
    as_json: AsJson = False,
    more: More = None,
    junit: JUnit = None,
) -> None:
    """List a project's errors, warnings and memory use, or check several projects or a fleet folder."""

    def build(loaded: Loaded) -> None:
        # What the dialect refuses shows only in building. Parameters keep their stand-in values for that.
        for project in loaded.projects:
            _files(with_stand_ins(project), *_form(project, dialect, binary))

    def report(errors: Iterable[Diagnostic]) -> None:
        failures, notes = list(map(str, errors)), list(map(str, warnings))
        write_junit(junit, [Case(source_name(source), "check", str(source), failures, notes)])

    if is_several(source, more):
        paths, chosen = [source, *(more or ())], dialect or Dialect.CURRENT
        check_several(paths, build, use, chosen, strict=strict, junit=junit, as_json=as_json)
        return
    warnings: tuple[Diagnostic, ...] = ()
    try:
        loaded = _load(source, use, dialect)
        warnings = loaded.warnings
        build(loaded)
    except CompileError as error:
        report(error.diagnostics)
        raise _refuse(CompileError(error.diagnostics, error.warnings or warnings), as_json) from None
    report(warnings if strict else ())
    counts = counts_of(loaded.project)
    summary: dict[str, Any] = _summary(loaded, *_form(loaded.project, dialect, binary))
    summary |= {"ok": not (strict and warnings), "counts": asdict(counts)}
    _show(warnings)
    if as_json:
        print_json(summary)
    else:
        figures = (
            (
                name,
                "{used} of {total} {unit} ({:.0%})".format(figure["used"] / figure["total"], **figure),
            )
            for name, figure in summary["memory"].items()
        )
        _print_summary(
            summary,
            ("power-up blocks", str(counts.power_up_blocks)),
            ("logic blocks", str(counts.logic_blocks)),
            ("I/O in use", f"{counts.io_used} of {counts.io_channels} channels"),
            ("named tags", str(counts.tags)),
            *figures,
        )
        say(f"No errors, {counted(len(warnings), 'warning')}.")
    if not summary["ok"]:
        raise typer.Exit(1)


@app.command("diagnostic-tags")
def list_diagnostic_tags(source: SourcePath, use: UseOption = None, as_json: AsJson = False) -> None:
    """List the diagnostic tags that apply to a project's hardware. Logic can use each by its name."""
    try:
        project = _load(source, use, None).project
    except CompileError as error:
        raise _refuse(error, as_json) from None
    if not project.configured:
        raise Invalid("App.csv does not say what the hardware is; give the folder with its Config.csv")
    tags = [asdict(tag) | {"address": str(tag.address)} for tag in diagnostic_tags(project)]
    if as_json:
        print_json(tags)
    else:
        print_table(("NAME", "ADDRESS", "TYPE", "PART", "MEANING"), (tuple(tag.values()) for tag in tags))


def _print_file(file: dict[str, Any]) -> None:
    for warning in file.get("warnings", ()):
        warn(warning["text"])
    plain = {name: value for name, value in file.items() if not isinstance(value, list | dict)}
    print_fields((plain | file.get("settings", {})).items())
    if "tags" in file:
        print_table(
            ("ADDRESS", "TYPE", "INITIAL", "SLOT"),
            ((tag["address"], tag["type"], tag["initial"], tag["slot"]) for tag in file["tags"]),
            empty="No initial values or retentive tags.",
        )
    for block in file.get("blocks", ()):
        say(f"\n{block['name']}: {block['call']}")
        print_table(
            ("ROW", "ENABLE", "INSTRUCTION", "TYPE", "T/C", "INPUTS", "OUTPUTS"),
            (
                (
                    *(step[key] for key in ("row", "enable", "instruction", "type", "instance")),
                    *(", ".join(pin or "-" for pin in step[side]) for side in ("inputs", "outputs")),
                )
                for step in block["instructions"]
            ),
            empty="No rows.",
        )


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="MCode or CCode in any dialect, or a folder with both.")],
    as_json: AsJson = False,
) -> None:
    """Decode an MCode or CCode file."""
    found = read_source(file)
    alone = len(found) == 1
    files = [entry for name, data in found.items() if (entry := describe_file(name, data, alone=alone))]
    if not files:
        raise GatewayError(f"{file}: there are no compiled files here; `xmgw compile` makes them")
    if as_json:
        print_json(files[0] if alone else files)
        return
    for position, described in enumerate(files):
        if position:
            say("")
        _print_file(described)
