"""What every section of the settings shares."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from gateway.durations import Seconds


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def _fetch_secret(value: object) -> object:
    """`file:PATH` and `credential:NAME` (systemd's) stand for the content of that file."""
    kind, _, name = value.partition(":") if isinstance(value, str) else ("", "", "")
    if kind not in ("file", "credential"):
        return value
    folder = os.environ.get("CREDENTIALS_DIRECTORY") if kind == "credential" else "."
    if not folder:
        raise ValueError(f"systemd passed no credentials. Add LoadCredential={name}:PATH to the service")
    try:
        return Path(folder, name).read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise ValueError(f"cannot read {name}: {getattr(error, 'strerror', 'it is not text')}") from None


Secret = Annotated[SecretStr, BeforeValidator(_fetch_secret)]
Interval = Annotated[Seconds, Field(ge=0.01)]
