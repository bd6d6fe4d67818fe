"""The vendor's App.csv and Config.csv, and what has to be assumed because they do not say it."""

from dataclasses import replace

from compiler.model.diagnostics import CompileError, Place, Report
from compiler.model.project import Model, Project
from compiler.model.settings import default_settings
from compiler.readers.project_toml import Document
from compiler.readers.source import Source
from compiler.readers.vendor_csv.app import read_app
from compiler.readers.vendor_csv.config import read_config


def read_csv_files(source: Source, app: str | None, config: str | None, report: Report) -> Project:
    """Either file can be absent. Errors of both go to the report."""
    file, ending = (app, "app.csv") if app else (config or "", "config.csv")
    name = file[: -len(ending)].strip(" _-") if file.lower().endswith(ending) else file.rpartition(".")[0]
    project = Project(name, default_settings(Model.XM14DT), configured=False, programmed=app is not None)
    try:
        if config:
            settings, tags = read_config(config, source[config], report)
            project = replace(project, settings=settings, tags=tags, configured=True)
    except CompileError as error:
        report.extend(error.diagnostics)
    try:
        blocks = read_app(app, source[app], report) if app else ()
    except CompileError as error:
        report.extend(error.diagnostics)
        return project
    return replace(project, blocks=blocks, calls_unsettled=sum(not block.interrupt for block in blocks) > 1)


def warn_of_assumptions(project: Project, app: str | None, config: str | None, document: Document) -> None:
    def assume(file: str, what: str, supply: str) -> None:
        message = f"assuming {what}; to confirm or change it, give {supply} in project.toml"
        document.report.warning("assumed", message, Place(file))

    root = document.root
    if app and project.blocks and "call" not in root:
        names = ", ".join(block.name for block in project.blocks)
        assume(app, f"that every block runs on every scan, without a condition ({names})", "[[call]]")
    if not config:
        return
    task, settings = root.table("task"), project.settings
    if "cycle_ms" not in task:
        assume(config, f"a task cycle of {project.task.cycle_ms} ms", "cycle_ms under [task]")
    if "watchdog" not in task:
        assume(config, f"that the watchdog is off ({project.task.watchdog_ms} ms)", "watchdog under [task]")
    elif project.task.watchdog and "watchdog_ms" not in task:
        assume(config, f"a watchdog time of {project.task.watchdog_ms} ms", "watchdog_ms under [task]")
    if "slave_id" not in root.table("serial") and not settings.modbus_rtu:
        assume(config, "that the unit is no RTU slave (slave id 0)", "slave_id under [serial]")
    if "filter" not in root.table("io"):
        assume(config, "an input filter of 10 on board", "filter under [io]")
    entries = dict(enumerate(root.tables("expansion")))
    for slot, module in enumerate(settings.expansions):
        if module.kind.has_filter and "filter" not in entries.get(slot, ()):
            assume(
                config,
                f"an input filter of {module.filter} on expansion {slot + 1}",
                "filter under [[expansion]]",
            )
