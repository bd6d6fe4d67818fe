"""A project's files, taken from a folder, a ZIP or one file, within limits."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from compiler.codes.mqtt import is_configured
from compiler.model.diagnostics import CompileError, Place, refusal
from compiler.readers.roles import Role, is_hidden, project_files, role_of
from compiler.readers.text import decode_text

Source = Mapping[str, bytes]

MAX_SOURCE_BYTES = 32 * 2**20  # of a ZIP, and of a project's files together once unpacked
MAX_ENTRIES = 20_000
MAX_DEPTH = 16

_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError, OSError)
_ENCRYPTED = 0x1
_MQTT_FORM = re.compile(r"""type\s*=\s*["']MQTTForm["']""")
_VALUE = re.compile(r"""[<\s](\w++)(?:>|=["'])([^<"']*)""")


def _require_size(size: int, where: str) -> None:
    if size > MAX_SOURCE_BYTES:
        message = (
            f"it holds more than {MAX_SOURCE_BYTES >> 20} MiB, far more than any project; check the files"
        )
        raise refusal("source-too-large", message, Place(where))


def _require_few(entries: int, where: str) -> None:
    if entries > MAX_ENTRIES:
        message = f"it holds more than {MAX_ENTRIES:,} files; give the project's own folder"
        raise refusal("source-too-large", message, Place(where))


def _read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_SOURCE_BYTES + 1)
    _require_size(len(data), str(path))
    return data


def _files_below(root: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    folders, seen = [root], 0
    for folder in folders:
        for entry in folder.iterdir():
            _require_few(seen := seen + 1, str(root))
            relative = entry.relative_to(root)
            if is_hidden(entry.name):
                continue
            if entry.is_file():
                # A name that is not UTF-8 could be neither stored nor shown.
                files[relative.as_posix().encode(errors="replace").decode()] = entry
            elif entry.is_dir() and not entry.is_symlink() and len(relative.parts) < MAX_DEPTH:
                folders.append(entry)
    return files


def _meant(path: Path) -> Path:
    """project.toml stands for its folder: alone, it would compile to an empty program."""
    return path.parent if role_of(path.name) is Role.SETTINGS and path.is_file() else path


def source_name(path: Path) -> str:
    """For a project that does not name itself."""
    return _meant(path).resolve().stem


def read_source(path: Path) -> Source:
    try:
        path = _meant(path)
        if not path.is_dir():
            return source_from_upload(path.name, _read_file(path))
        found = _files_below(path)
        files = {name: found[key] for name, key in project_files(found, str(path)).items()}
        _require_size(sum(file.stat().st_size for file in files.values()), str(path))
        return {name: _read_file(file) for name, file in files.items()}
    except OSError as error:
        message = f"{error.strerror}; give a project's folder, a ZIP or one file"
        raise refusal("unreadable", message, Place(str(error.filename or path))) from None


def source_from_upload(name: str, data: bytes) -> Source:
    name = (
        PurePosixPath(name.replace("\\", "/")).name.encode(errors="replace").decode().lstrip(".") or "source"
    )
    _require_size(len(data), name)
    if name.lower().endswith((".xlsx", ".xlsm", ".ods")):
        raise refusal("not-text", "this is a workbook; save each sheet as CSV", Place(name))
    if name.lower().endswith(".zip") or data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unpacked(name, data)
    return {name: data}


def _member_path(member: zipfile.ZipInfo, where: str) -> str:
    path = member.filename.replace("\\", "/")
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if path.startswith("/") or ".." in parts or re.match(r"[A-Za-z]:", path):
        message = f"{member.filename!r} points outside the ZIP; pack the project's folder again"
        raise refusal("zip-path", message, Place(where))
    if len(parts) > MAX_DEPTH:
        raise refusal("zip-path", f"folders are nested more than {MAX_DEPTH} deep", Place(where))
    return "" if path.endswith("/") else "/".join(parts)


def _unpacked(name: str, data: bytes) -> Source:
    # Counted before zipfile builds an object for each entry.
    _require_few(data.count(b"PK\x01\x02"), name)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members: dict[str, zipfile.ZipInfo] = {}
            for member in archive.infolist():
                if (path := _member_path(member, name)) and members.setdefault(path, member) is not member:
                    raise refusal("zip-path", f"{path} is in the ZIP twice; pack it again", Place(name))
            wanted = {path: members[key] for path, key in project_files(members, name).items()}
            _require_size(sum(member.file_size for member in wanted.values()), name)
            return {path: _extracted(archive, member, name) for path, member in wanted.items()}
    except _ZIP_DAMAGE as error:
        raise refusal("bad-zip", f"the ZIP is damaged ({error}); pack it again", Place(name)) from None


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
