"""A project's files, taken from a folder, a ZIP or one file, within limits."""

import hashlib
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from compiler.codes.mqtt import is_configured
from compiler.model.diagnostics import CompileError, Place, refusal
from compiler.readers.folders import MAX_DEPTH as MAX_DEPTH
from compiler.readers.folders import MAX_ENTRIES as MAX_ENTRIES
from compiler.readers.folders import Listing, files_below, lies_outside, repository_of, require_few
from compiler.readers.includes import copy_path, head_of, includes_in, needed
from compiler.readers.roles import Role, is_hidden, left_out, project_files, role_of
from compiler.readers.text import decode_text

Source = Mapping[str, bytes]

MAX_SOURCE_BYTES = 32 * 2**20  # of a ZIP, and of a project's files together once unpacked

_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError, OSError)
_ENCRYPTED = 0x1
_MQTT_FORM = re.compile(r"""type\s*=\s*["']MQTTForm["']""")
_VALUE = re.compile(r"""[<\s](\w++)(?:>|=["'])([^<"']*)""")


@dataclass(frozen=True, slots=True)
class Collected:
    source: Source
    left_out: tuple[str, ...] = ()  # a sentence for each thing that looks like a part of it, and is none


def _require_size(size: int, where: str) -> None:
    if size > MAX_SOURCE_BYTES:
        message = (
            f"it holds more than {MAX_SOURCE_BYTES >> 20} MiB, far more than any project; check the files"
        )
        raise refusal("source-too-large", message, Place(where))


def _read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_SOURCE_BYTES + 1)
    _require_size(len(data), str(path))
    return data


def _meant(path: Path) -> Path:
    """project.toml stands for its folder: alone, it would compile to an empty program."""
    return path.parent if role_of(path.name) is Role.SETTINGS and path.is_file() else path


def source_name(path: Path) -> str:
    """For a project that does not name itself."""
    return _meant(path).resolve().stem


def read_source(path: Path) -> Source:
    return collect_source(path).source


def collect_source(path: Path) -> Collected:
    try:
        path = _meant(path)
        if not path.is_dir():
            return collect_upload(path.name, _read_file(path))
        listing = files_below(path)
        chosen = project_files(listing.files, str(path))
        own = _read_all({name: listing.files[key] for name, key in chosen.items()}, str(path))
        folder = next((listing.files[key].parent for name, key in chosen.items() if "/" not in name), path)
        notes = [f"{name} was left out: {why}" for name, why in listing.skipped.items()]
        notes += left_out(listing.files, chosen)
        return _with_includes(own, partial(_shared_on_disk, folder), notes)
    except OSError as error:
        message = f"{error.strerror}; give a project's folder, a ZIP or one file"
        raise refusal("unreadable", message, Place(str(error.filename or path))) from None


def _read_all(files: Mapping[str, Path], where: str) -> dict[str, bytes]:
    _require_size(sum(file.stat().st_size for file in files.values()), where)
    return {name: _read_file(file) for name, file in files.items()}


def _shared_on_disk(folder: Path, include: str, notes: list[str]) -> Source:
    path = folder / include
    if "\0" in include or not path.exists():
        return {}
    if lies_outside(path, repository_of(folder)):
        raise ValueError(f"{include} lies outside the repository, so no commit would describe it; move it in")
    listing = files_below(path) if path.is_dir() else Listing({"": path})
    notes += (f"{include}/{name} was left out: {why}" for name, why in listing.skipped.items())
    logic = {name: file for name, file in listing.files.items() if role_of(file.name) is Role.LOGIC}
    return _read_all(logic, str(path))


def _with_includes(own: Source, shared: Callable[[str, list[str]], Source], notes: list[str]) -> Collected:
    """`shared` gives the logic files of one include, by their paths below it."""
    head, offered = head_of(own), dict[str, bytes]()
    for include in includes_in(head) if head else ():
        assert head is not None
        try:
            files = {copy_path(include, below): data for below, data in shared(include, notes).items()}
        except ValueError as error:
            raise refusal("bad-include", f"project.include: {error}", head.place("include")) from None
        for name, data in files.items():
            if name in own and own[name] != data:
                notes.append(f"{include} was left out in part: the project's own copy, {name}, differs")
            elif name not in own and offered.setdefault(name, data) != data:
                message = f"project.include: two of them would both be copied to {name}; rename a folder"
                raise refusal("bad-include", message, head.place("include"))
        _require_size(sum(map(len, (*own.values(), *offered.values()))), include)
    return Collected({**own, **needed(own, offered)} if offered else own, tuple(notes))


def source_from_upload(name: str, data: bytes) -> Source:
    return collect_upload(name, data).source


def collect_upload(name: str, data: bytes) -> Collected:
    name = (
        PurePosixPath(name.replace("\\", "/")).name.encode(errors="replace").decode().lstrip(".") or "source"
    )
    _require_size(len(data), name)
    if name.lower().endswith((".xlsx", ".xlsm", ".ods")):
        raise refusal("not-text", "this is a workbook; save each sheet as CSV", Place(name))
    if name.lower().endswith(".zip") or data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unpacked(name, data)
    return Collected({name: data})


def _member_path(member: zipfile.ZipInfo, where: str) -> str:
    path = member.filename.replace("\\", "/")
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if path.startswith("/") or ".." in parts or re.match(r"[A-Za-z]:", path):
        message = f"{member.filename!r} points outside the ZIP; pack the project's folder again"
        raise refusal("zip-path", message, Place(where))
    if len(parts) > MAX_DEPTH:
        raise refusal("zip-path", f"folders are nested more than {MAX_DEPTH} deep", Place(where))
    return "" if path.endswith("/") else "/".join(parts)


def _unpacked(name: str, data: bytes) -> Collected:
    # Counted before zipfile builds an object for each entry.
    require_few(data.count(b"PK\x01\x02"), name)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members: dict[str, zipfile.ZipInfo] = {}
            for member in archive.infolist():
                if (path := _member_path(member, name)) and members.setdefault(path, member) is not member:
                    raise refusal("zip-path", f"{path} is in the ZIP twice; pack it again", Place(name))

            def read(keys: Mapping[str, str]) -> Source:
                _require_size(sum(members[key].file_size for key in keys.values()), name)
                return {path: _extracted(archive, members[key], name) for path, key in keys.items()}

            return _among(members.keys(), "", read, name)
    except _ZIP_DAMAGE as error:
        raise refusal("bad-zip", f"the ZIP is damaged ({error}); pack it again", Place(name)) from None


def collect_among(files: Source, path: str) -> Collected:
    """The project at this path, among the files of a whole repository."""
    if path in files and role_of(posixpath.basename(path)) is not Role.SETTINGS:
        return collect_upload(path, files[path])
    folder = posixpath.dirname(path) if path in files else path
    prefix = "" if folder in ("", ".") else f"{folder}/"
    return _among(files.keys(), prefix, lambda keys: {name: files[key] for name, key in keys.items()}, path)


def _among(
    paths: Set[str], prefix: str, read: Callable[[Mapping[str, str]], Source], where: str
) -> Collected:
    """`read` is given the paths of files, by the names that they are to have."""
    inside = {path.removeprefix(prefix) for path in paths if path.startswith(prefix)}
    chosen = project_files(inside, where)
    root = next((posixpath.dirname(key) for name, key in chosen.items() if "/" not in name), "")

    def shared(include: str, _notes: list[str]) -> Source:
        start = posixpath.normpath(posixpath.join(prefix, root, include))
        logic = (key for key in paths if f"{key}/".startswith(f"{start}/") and role_of(key) is Role.LOGIC)
        keys = {key[len(start) + 1 :]: key for key in logic}
        inside.difference_update(key.removeprefix(prefix) for key in keys.values())
        return read({name: key for name, key in keys.items() if not any(map(is_hidden, name.split("/")))})

    whole = _with_includes(read({name: prefix + key for name, key in chosen.items()}), shared, [])
    return Collected(whole.source, (*whole.left_out, *left_out(inside, chosen)))


def _extracted(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> bytes:
    # zipfile bounds its output only for these two methods.
    if member.flag_bits & _ENCRYPTED or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        message = f"{member.filename} has a password or an unusual compression; pack a plain ZIP"
        raise refusal("bad-zip", message, Place(where))
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def pack_source(source: Source) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(source):
            member = zipfile.ZipInfo(name)
            member.create_system, member.external_attr = 3, 0o100644 << 16
            archive.writestr(member, source[name], zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def source_digest(source: Source) -> str:
    digest = hashlib.sha256()
    for name in sorted(source):
        digest.update(f"{name}\0{len(source[name])}\0".encode())
        digest.update(source[name])
    return digest.hexdigest()


def _names_a_broker(text: str) -> bool:
    """Every project has the form; only one that is filled in counts."""
    position = 0
    while form := _MQTT_FORM.search(text, position):
        end = text.find("</Device>", form.end())
        position = len(text) if end < 0 else end
        values = _VALUE.findall(text, form.end(), position)
        if any(key != "Name" and value.strip() not in ("", "0", "false") for key, value in values):
            return True
    return False


def holds_secrets(source: Source, *, _nested: bool = False) -> bool:
    """Whether MQTT settings are among the files. One that cannot be read counts as holding them."""
    for name, data in source.items():
        role = role_of(name)
        try:
            if role is Role.MQTT:
                found = is_configured(decode_text(data, name).encode())
            elif role is Role.ARCHIVE:
                found = _nested or holds_secrets(source_from_upload(name, data), _nested=True)
            else:
                found = role in (Role.XMPRJ, None) and _names_a_broker(decode_text(data, name))
        except CompileError:
            found = True
        if found:
            return True
    return False
