"""Arguments that several commands take."""

from collections.abc import Sequence
from typing import Annotated

import typer

UnitName = Annotated[str, typer.Argument(metavar="NAME")]
Targets = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TARGET]...", help="all, a name, a glob, or key=value,key=value."),
]


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise typer.BadParameter(f"{text!r} is not KEY=VALUE", param_hint=option)
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or ())}


def given(**fields: object) -> dict[str, object]:
    """Only what the user gave, so that the gateway's defaults hold for the rest."""
    return {name: value for name, value in fields.items() if value is not None and value not in ([], {})}
