"""The kinds of source that a set of files holds, best first, and how each is read."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, get_args

from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.project import Project
from compiler.readers.compiled import read_compiled
from compiler.readers.roles import Role, role_of
from compiler.readers.source import Source, source_from_upload
from compiler.readers.table import has_header
from compiler.readers.text import decode_text
from compiler.readers.vendor_csv import app, config, read_csv_files

Kind = Literal["text", "xmprj", "compiled", "csv"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_MEMBERS: tuple[tuple[Kind, tuple[Role, ...]], ...] = (
    ("text", (Role.LOGIC,)),
    ("xmprj", (Role.XMPRJ,)),
    ("compiled", (Role.MCODE, Role.CCODE)),
    ("csv", (Role.APP, Role.CONFIG)),
    ("xmprj", (Role.ARCHIVE,)),
)


@dataclass(frozen=True)
class Candidate:
    kind: Kind
    by_role: dict[Role, list[str]]

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(name for names in self.by_role.values() for name in names)

    def file(self, role: Role) -> str | None:
        return only(self.by_role.get(role, []))


def only(names: list[str]) -> str | None:
    if len(names) > 1:
        message = (
            f"{' and '.join(names)} are of the same kind, and only one can be used; move the others away"
        )
        raise refusal("several-projects", message, Place(names[0]))
    return names[0] if names else None


def _role_by_content(name: str, data: bytes) -> Role:
    head = decode_text(data, name)[:4000]
    if "<XMProject" in head or name.lower().endswith((".xmprjbkp", ".xml")):
        return Role.XMPRJ
    if name.lower().endswith(".toml"):
        return Role.SETTINGS
    if has_header(data, name, app.is_header):
        return Role.APP
    if has_header(data, name, config.is_header):
        return Role.CONFIG
    message = (
        "this is no project file: give a folder, a ZIP, an .xmprj file, or an App.csv with its header row"
    )
    raise refusal("no-project", message, Place(name))


def files_by_role(source: Source) -> dict[Role, list[str]]:
    found: dict[Role, list[str]] = defaultdict(list)
    for name in sorted(source):
        if role := role_of(name) or (_role_by_content(name, source[name]) if len(source) == 1 else None):
            found[role].append(name)
    return found


def _is_last_resort(candidate: Candidate) -> bool:
    """Half of the compiled files, or our own output, which must not hide the source that it came from."""
    ours = any(name.lower().endswith(".bin") for name in candidate.files)
    return candidate.kind == "compiled" and (ours or len(candidate.by_role) < 2)


def candidates(files: dict[Role, list[str]]) -> list[Candidate]:
    found = [
        Candidate(kind, {role: files[role] for role in roles if files[role]}) for kind, roles in _MEMBERS
    ]
    found = [candidate for candidate in found if candidate.by_role]
    found.sort(key=_is_last_resort)
    return found or ([Candidate("text", {})] if files[Role.SETTINGS] else [])


def _read_xmprj(candidate: Candidate, source: Source, report: Report) -> Project:
    from compiler.readers.xmprj import read_xmprj  # with its XML parser, only when it is needed

    if name := candidate.file(Role.XMPRJ):
        return read_xmprj(name, source[name], report)
    archive = candidate.file(Role.ARCHIVE) or ""
    inside = source_from_upload(archive, source[archive])
    if (name := only([name for name in inside if role_of(name) is Role.XMPRJ])) is None:
        raise refusal("no-project", "it holds no .xmprj file; unpack it, and give the folder", Place(archive))
    return read_xmprj(f"{archive}/{name}", inside[name], report)


def read_vendor_files(candidate: Candidate, source: Source, mqtt: bytes | None, report: Report) -> Project:
    if candidate.kind == "xmprj":
        return _read_xmprj(candidate, source, report)
    if candidate.kind == "csv":
        return read_csv_files(source, candidate.file(Role.APP), candidate.file(Role.CONFIG), report)
    program, configuration = candidate.file(Role.MCODE), candidate.file(Role.CCODE)
    if program is None or configuration is None:
        message = (
            "MCode and CCode belong together; give the folder with both. `xmgw inspect` decodes one alone"
        )
        raise refusal("incomplete-source", message, Place(candidate.files[0]))
    return read_compiled(source, (program, configuration), mqtt, report)
