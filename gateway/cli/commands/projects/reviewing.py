"""`xmgw test` and `xmgw listing`. Neither needs a gateway."""

from typing import Annotated

import typer

from compiler.listing import listing
from compiler.load import load
from compiler.readers.source import read_source, source_name
from compiler.scenarios import ScenarioResult, run_for_each
from gateway.cli.commands.projects.compiling import SourcePath, UseOption
from gateway.cli.output import AsJson, print_json, say, warn
from gateway.errors import NotFound

app = typer.Typer()


@app.command("test")
def run_tests(
    source: SourcePath,
    only: Annotated[
        str, typer.Option(metavar="TEXT", help="Only those with this in their name or file.")
    ] = "",
    use: UseOption = None,
    as_json: AsJson = False,
) -> None:
    """Run a project's scenarios on a virtual clock. Exits 1 if one fails, or if there is none."""
    files = read_source(source)
    results = run_for_each(load(files, source_name(source), use=use).projects, files, only=only)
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
        scenarios = [result.as_dict() for result in results]
        counts = {"passed": len(results) - failed, "failed": failed}
        print_json(counts | {"not_simulated": not_simulated, "scenarios": scenarios})
    else:
        _print_results(results)
        say(f"\n{len(results) - failed} passed, {failed} failed")
    if failed:
        raise typer.Exit(1)


def _print_results(results: tuple[ScenarioResult, ...]) -> None:
    file = None
    for result in results:
        if result.file != file:
            say(file := result.file)
        say(f"  {'pass' if result.passed else 'FAIL'}  {result.title}")
        for failure in result.failures:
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
