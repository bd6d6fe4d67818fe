"""Where the data folder is, and the files in it by which a local command finds its gateway."""

import os
from pathlib import Path

DEFAULT_LISTEN = "127.0.0.1:8470"
SYSTEM_DATA_DIR = Path("/var/lib/xm-gateway")
TOKEN_FILE = "admin.token"
URL_FILE = "gateway.url"


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "xm-gateway"


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
