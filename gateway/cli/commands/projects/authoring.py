"""`xmgw new` and `xmgw convert`: commands that write a project's source."""

from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from compiler.codes.image import MQTT
from compiler.load import load
from compiler.model.diagnostics import Report
from compiler.model.models import MODEL_CHOICES
from compiler.model.parameters import with_parameters
from compiler.model.project import Project, parse_model
from compiler.readers.roles import Role, role_of
from compiler.readers.source import read_source, source_name
from compiler.writers.secrets import SECRETS_FILE
from compiler.writers.starter import starter_project
from compiler.writers.text import write_text_project
from compiler.writers.vendor_csv import write_vendor_csv
from gateway.cli.commands.projects.compiling import SourcePath, UseOption, parameter_values
from gateway.cli.output import AsJson, print_json, save, say, warn
from gateway.errors import Conflict, Invalid

app = typer.Typer()


class Form(StrEnum):
    TEXT = "text"
    CSV = "csv"


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    # A file left from before would become part of the project. Hidden ones, such as .git, do not.
    if folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise Conflict(f"{folder} is not empty; name a new or empty folder")
    if SECRETS_FILE in files and (folder / SECRETS_FILE).exists():
        raise Conflict(f"{folder / SECRETS_FILE} would be overwritten; move it away")
    for name, data in files.items():
        save(folder / name, data, secret=name in (MQTT, SECRETS_FILE))


def _keep_out_of_git(folder: Path, names: list[str]) -> None:
    file = folder / ".gitignore"
    before = file.read_bytes() if file.is_file() else b""
    gap = b"\n" if before and not before.endswith(b"\n") else b""
    save(file, before + gap + "".join(f"/{name}\n" for name in names).encode())


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder. It gives the project its name.")],
    model: Annotated[str, typer.Option(help=f"{MODEL_CHOICES}.")] = "XM-14-DT",
    as_json: AsJson = False,
) -> None:
    """Start a text project, with a small program and a scenario to build on."""
    try:
        chosen = parse_model(model)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--model") from None
    files = starter_project(folder.resolve().name, chosen)
    write_folder(folder, files)
    if as_json:
        print_json({"folder": str(folder), "model": chosen, "files": sorted(files)})
    else:
        say(f"Started an {chosen} project in {folder}: {', '.join(files)}")
        say(f"Next: xmgw check {folder}, and xmgw test {folder}")


def _with_fixed_parameters(project: Project, settings: list[str], report: Report) -> Project:
    values = parameter_values(project, settings)
    for parameter in project.parameters:
        if parameter.name not in values and parameter.default is not None:
            message = f"CSV files have no parameters, so {parameter.name} is fixed at {parameter.default}"
            report.warning("assumed", f"{message}; choose with --set", parameter.place)
    return with_parameters(project, values)


@app.command()
def convert(
    source: SourcePath,
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    to: Annotated[Form, typer.Option(help="A text project, or App.csv and Config.csv.")] = Form.TEXT,
    use: UseOption = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value, for CSV.")
    ] = None,
    assume_unconditional: Annotated[
        bool,
        typer.Option("--assume-unconditional", help="Take every block of an App.csv to run in each scan."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a project in another form that compiles to the same program."""
    if settings and to is Form.TEXT:
        raise typer.BadParameter("it goes with --to csv", param_hint="--set")
    given = read_source(source)
    loaded = load(given, source_name(source), use=use)
    project = replace(
        loaded.project, calls_unsettled=loaded.project.calls_unsettled and not assume_unconditional
    )
    report = Report()
    report.extend(loaded.warnings)
    if to is Form.CSV:
        files = write_vendor_csv(_with_fixed_parameters(project, settings or [], report))
    elif project.calls_unsettled:
        raise Invalid(
            "App.csv does not say when its blocks are called, and a text project must. "
            "List them as [[call]] in a project.toml beside it, or pass --assume-unconditional"
        )
    else:
        if not project.configured:
            report.warning("assumed", f"there is no Config.csv; assuming a new {project.model}")
        files = write_text_project(project)
    scenarios = {name: data for name, data in given.items() if role_of(name) is Role.SCENARIO}
    if scenarios and to is Form.CSV and project.parameters:
        report.warning("not-convertible", "the scenarios are left out, since they rely on the parameters")
    else:
        files |= scenarios
    if project.compiled and project.compiled.warnings:
        message = "the tool's faults cannot be written in this form, so the result has another checksum"
        report.warning("not-convertible", message)
    write_folder(out, files)
    private = [name for name in files if name == SECRETS_FILE or (name == MQTT and project.mqtt_configured)]
    if private:
        _keep_out_of_git(out, private)
    if as_json:
        found = [warning.as_dict() for warning in report.warnings]
        print_json(
            {"from": loaded.kind, "to": to, "folder": str(out), "files": sorted(files), "warnings": found}
        )
        return
    for warning in report.warnings:
        warn(str(warning))
    say(f"Converted the {loaded.kind} source. In {out}: {', '.join(sorted(files))}")
    for name in private:
        say(f"{name} may hold passwords: keep it out of Git. It is listed in .gitignore.")
