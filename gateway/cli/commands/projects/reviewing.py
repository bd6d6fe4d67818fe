"""`xmgw test` and `xmgw listing`. Neither needs a gateway."""

from pathlib import Path
from typing import Annotated

import typer

from compiler.listing import listing
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.readers.source import read_source, source_name
from compiler.scenarios import ScenarioResult, run_for_each
from gateway.cli.commands.projects.compiling import SourcePath, UseOption, collected
from gateway.cli.commands.projects.several import First, More, is_several, scenarios_of_several
from gateway.cli.junit import Case, JUnit, write_junit
from gateway.cli.output import AsJson, print_json, say, warn
from gateway.errors import NotFound

app = typer.Typer()


@app.command("test")
def run_tests(
    source: First,
    only: Annotated[
        str, typer.Option(metavar="TEXT", help="Only those with this in their name or file.")
    ] = "",
    use: UseOption = None,
    as_json: AsJson = False,
    more: More = None,
    junit: JUnit = None,
) -> None:
    """Run scenarios on a virtual clock. Exits 1 if one fails, or if there is none.

    In a fleet folder, each also runs with the parameters of the units that its project is assigned to.
    """
    if is_several(source, more):
        found = scenarios_of_several([source, *(more or ())], use, only)
    else:
        found = _scenarios_of(source, use, only, junit)
    cases = [Case(name, one.title, folder + one.file, one.failures) for name, folder, one in found]
    results = [result for _, _, result in found]
    write_junit(junit, cases)
    if not results:
        raise NotFound(
            f"{source}: no scenario has {only!r} in its name or its file's"
            if only
            else f"{source}: there are no scenarios. Put .toml files into the project's scenarios folder"
        )
    failed = sum(not result.passed for result in results)
    not_simulated = sorted({name for result in results for name in result.not_simulated})
    if not_simulated:
        warn(f"warning: not simulated, so their outputs never change: {', '.join(not_simulated)}")
    if as_json:
        scenarios = [{**result.as_dict(), "project": name} for name, _, result in found]
        counts = {"passed": len(results) - failed, "failed": failed}
        print_json(counts | {"not_simulated": not_simulated, "scenarios": scenarios})
    else:
        _print_results(cases)
        say(f"\n{len(results) - failed} passed, {failed} failed")
    if failed:
        raise typer.Exit(1)


def _scenarios_of(
    path: Path, use: str | None, only: str, junit: Path | None
) -> list[tuple[str, str, ScenarioResult]]:
    name = source_name(path)
    try:
        files = collected(path)
        results = run_for_each(load(files, name, use=use).projects, files, only=only)
    except CompileError as error:
        write_junit(junit, [Case(name, "check", str(path), list(map(str, error.diagnostics)))])
        raise
    return [(name, "", result) for result in results]


def _print_results(cases: list[Case]) -> None:
    file = None
    for case in cases:
        if case.file != file:
            say(file := case.file)
        say(f"  {'FAIL' if case.failures else 'pass'}  {case.name}")
        for failure in case.failures:
            say(f"        {failure}")


@app.command("listing")
def print_listing(source: SourcePath, use: UseOption = None, as_json: AsJson = False) -> None:
    """Print a project's settings, tags and rungs, and where each tag is read and written."""
    project = load(read_source(source), source_name(source), use=use).project
    text = listing(project)
    if as_json:
        print_json({"name": project.name, "listing": text})
    else:
        say(text.rstrip("\n"))
