"""What every section of the settings shares."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from compiler.model.diagnostics import CompileError
from compiler.readers.text import decode_text
from gateway.durations import Seconds

FROM_FILE, FROM_SYSTEMD = "file:", "credential:"
_OF_THE_SERVICE = "/run/credentials/xm-gateway.service"  # for a command run beside it
_LONGEST_SECRET = 64 * 2**10


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def _locate(value: object) -> object:
    """`file:PATH` and `credential:NAME` (systemd's) stand for that file."""
    if isinstance(value, str) and value.startswith(FROM_FILE):
        return Path(value.removeprefix(FROM_FILE))
    if isinstance(value, str) and value.startswith(FROM_SYSTEMD):
        name = value.removeprefix(FROM_SYSTEMD)
        folder = Path(os.environ.get("CREDENTIALS_DIRECTORY") or _OF_THE_SERVICE)
        if not os.path.lexists(folder):
            raise ValueError(
                f"systemd passed no credentials. Add LoadCredential={name}:PATH to the service, "
                f"or outside it set CREDENTIALS_DIRECTORY to the folder that holds {name}"
            )
        return folder / name
    return value


def _fetch_secret(value: object) -> object:
    if not isinstance(file := _locate(value), Path):
        return value
    try:
        with file.open("rb") as stream:
            data = stream.read(_LONGEST_SECRET + 1)
        secret = decode_text(data, file.name).strip()
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    except CompileError:
        raise ValueError(f"cannot read {file}: it is not text") from None
    if not secret or len(data) > _LONGEST_SECRET:
        raise ValueError(f"{file} is {'too long for a secret' if secret else 'empty'}")
    return secret


Secret = Annotated[SecretStr, BeforeValidator(_fetch_secret)]
SecretFile = Annotated[Path, BeforeValidator(_locate)]  # for a library that wants a path
Interval = Annotated[Seconds, Field(ge=0.01)]
