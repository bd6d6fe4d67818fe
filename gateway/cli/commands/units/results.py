"""Work on a selection, which has a result for each unit."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Annotated, Any

import typer

from gateway.cli.arguments import TARGET_HELP, unit_names
from gateway.cli.output import print_json, print_table, say

Selection = Annotated[
    list[str], typer.Argument(metavar="TARGET...", help=TARGET_HELP, autocompletion=unit_names)
]


def report(
    results: Sequence[dict[str, Any]],
    fields: Sequence[str],
    as_json: bool,
    bad: Collection[str] = ("failed",),
) -> None:
    """Print them, and exit 1 if any has a bad outcome."""
    if as_json:
        print_json(results)
    else:
        fields = ("unit", "outcome", *fields, "reason")
        print_table(
            [field.upper() for field in fields], ([one[field] for field in fields] for one in results)
        )
        if len(results) > 1:
            counts = Counter(one["outcome"].replace("_", " ") for one in results)
            say(", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items())) + ".")
        for proof in sorted({one.get("proof", "") for one in results} - {""}):
            say(f"\n{proof}")
    if any(one["outcome"] in bad for one in results):
        raise typer.Exit(1)
