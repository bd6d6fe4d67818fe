"""What `xmgw login` and the gateway agree on, and where the command keeps its tokens."""

import hashlib
import json
import os
from pathlib import Path

from gateway.locations import write_private

_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"  # they spell no word, and none looks like a digit


def login_code(sha256: str) -> str:
    """Typing it shows that the person at the browser sees the terminal that made the link."""
    letters = "".join(_LETTERS[byte % 20] for byte in hashlib.sha256(f"code:{sha256}".encode()).digest()[:8])
    return f"{letters[:4]}-{letters[4:]}"


def logins_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "xm-gateway" / "logins.json"


def saved_logins() -> dict[str, str]:
    """Tokens by their gateway's URL, the latest last."""
    try:
        return {url: str(token) for url, token in json.loads(logins_file().read_bytes()).items()}
    except (OSError, ValueError, AttributeError, RuntimeError):
        return {}


def save_login(url: str, token: str | None) -> None:
    """None forgets it."""
    logins = {other: kept for other, kept in saved_logins().items() if other != url}
    logins_file().parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_private(logins_file(), json.dumps(logins | ({url: token} if token else {})))
