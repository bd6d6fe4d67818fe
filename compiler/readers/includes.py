"""Shared blocks from other folders. A source holds a copy of those that its logic calls."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePosixPath

from compiler.model.diagnostics import CompileError, Report
from compiler.readers.project_toml.sections import Document, Section
from compiler.readers.roles import Role, role_of
from compiler.readers.text import decode_text

COPIES = "included"
_MOST = 50
_COMMENT = re.compile(r'("[^"\n]*")|(?:#|//)[^\n]*')
_CALLED = re.compile(r'\b(?:CALL|POWER_UP)\s++(?:"([^"\n]+)"|([\w.]++))|\b(\w++)[\w.]*+\s*+\(', re.IGNORECASE)


def includes_in(head: Section) -> list[str]:
    """The paths under `include`, from the project's folder and with forward slashes."""
    paths = [path.replace("\\", "/") for path in head.texts("include")]
    if len(paths) > _MOST:
        head.error("include", f"there are more than {_MOST}; name their folders")
        return []
    absolute = [path for path in paths if re.match(r"/|[A-Za-z]:|\s*$", path)]
    for path in absolute:
        head.error("include", f'{path!r} is no path from the project\'s folder, such as "../shared"')
    return [path for path in paths if path not in absolute]


def head_of(source: Mapping[str, bytes]) -> Section | None:
    """[project] of the source's project.toml. What is wrong with that file is reported when it is loaded."""
    for name, data in source.items():
        if role_of(name) is Role.SETTINGS:
            with suppress(CompileError):
                return Document(name, data, Report()).head
    return None


def copy_path(include: str, below: str = "") -> str:
    """Where a source keeps its copy of an included file."""
    parts = (part for part in f"{include}/{below}".split("/") if part not in ("", ".", ".."))
    return "/".join((COPIES, *parts))


def _called(name: str, data: bytes) -> set[str]:
    try:
        text = _COMMENT.sub(r"\1", decode_text(data, name))
    except CompileError:
        return set()
    return {"".join(groups).casefold() for groups in _CALLED.findall(text)}


def needed(own: Mapping[str, bytes], offered: Mapping[str, bytes]) -> dict[str, bytes]:
    """The offered files that the project calls, directly or through one another."""
    by_block: dict[str, list[str]] = {}
    for name in offered:
        by_block.setdefault(PurePosixPath(name).stem.casefold(), []).append(name)
    taken: dict[str, bytes] = {}
    callers = [(name, data) for name, data in own.items() if role_of(name) is Role.LOGIC]
    for caller in callers:
        for block in sorted(_called(*caller)):
            files = {name: offered[name] for name in by_block.pop(block, ())}
            taken |= files
            callers += files.items()
    return taken
