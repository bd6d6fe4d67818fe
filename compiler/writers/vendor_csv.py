"""A Project as the vendor's App.csv and Config.csv, with a project.toml for what those cannot hold."""

from collections.abc import Iterable
from dataclasses import replace

from compiler.codes.image import MQTT
from compiler.model.diagnostics import refusal
from compiler.model.parameters import with_parameters
from compiler.model.project import Project
from compiler.readers.project_toml import FILE
from compiler.writers.app_csv import app_lines
from compiler.writers.config_csv import config_lines
from compiler.writers.proof import loss
from compiler.writers.secrets import with_named_password
from compiler.writers.text import distinct_names
from compiler.writers.toml import write_project_toml


def write_vendor_csv(project: Project) -> dict[str, bytes]:
    """Parameters take their defaults. CompileError if one has none, or if the files would lose anything."""
    names = distinct_names(block.name for block in project.blocks)
    blocks = tuple(replace(block, name=name) for block, name in zip(project.blocks, names, strict=True))
    project, secrets = with_named_password(replace(with_parameters(project, {}), blocks=blocks))
    (stem,) = distinct_names([project.name or "Project"])
    files = {}
    if project.programmed:
        files[f"{stem}App.csv"] = _file(app_lines(project))
    if project.configured:
        files[f"{stem}Config.csv"] = _file(config_lines(project))
        # Unknown calls stay unknown: written down, the assumption would pass for a fact.
        known = replace(project, blocks=()) if project.calls_unsettled else project
        files[FILE] = write_project_toml(known, beside_csv=True).encode()
    if project.mqtt:
        files[MQTT] = project.mqtt
    if cause := loss(project, files):
        raise refusal("not-convertible", f"it cannot be written as CSV files: {cause}. Use another form")
    return files | secrets


def _file(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()
