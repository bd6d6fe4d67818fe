"""Which commit a file or folder comes from."""

import subprocess
from pathlib import Path


def _git(folder: Path, *arguments: str) -> bytes | None:
    """None if there is no Git, no repository or no answer."""
    command = ["git", "--no-optional-locks", "--literal-pathspecs", "-C", str(folder), *arguments]
    try:
        return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def git_state(path: Path) -> dict[str, str | bool]:
    """`commit` and `clean`, or nothing. What Git ignores is in no commit, and so is not clean."""
    folder, name = (path, ".") if path.is_dir() else (path.parent, path.name)
    if not (commit := _git(folder, "rev-parse", "--verify", "HEAD")):
        return {}
    unchanged = _git(folder, "status", "--porcelain", "--untracked-files=normal") == b""
    return {
        "commit": commit.decode().strip(),
        "clean": unchanged and bool(_git(folder, "ls-files", "--", name)),
    }
