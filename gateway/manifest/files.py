"""Where a folder's files come from: the disk, or the ZIP that carries them to the gateway."""

import io
import posixpath
import zipfile
import zlib
from pathlib import Path
from typing import Protocol

from compiler.readers.folders import MAX_ENTRIES, lies_outside, repository_of
from compiler.readers.source import MAX_SOURCE_BYTES, Collected, collect_among, collect_source, pack_source
from gateway.errors import Invalid, TooLarge

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError, OSError)
_TOO_LARGE = f"the folder's files hold more than {MAX_SOURCE_BYTES >> 20} MiB. Split it"


class Files(Protocol):
    """Paths are from the folder of fleet.toml. Both raise Invalid or CompileError with the cause."""

    def read(self, path: str) -> bytes: ...

    def project(self, path: str) -> Collected: ...

    def is_folder(self, path: str) -> bool: ...


def plain_path(path: str) -> str:
    path = posixpath.normpath(path.strip().replace("\\", "/"))
    if path.startswith("/") or path[1:2] == ":":
        raise Invalid(f"{path} is no path from this folder, so it would not be the same on another machine")
    return path


def _missing(path: str) -> Invalid:
    return Invalid(f"there is no {path}")


class OnDisk:
    """It keeps what was asked of it, so that `packed` is all that the gateway needs."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._repository = folder, repository_of(folder)
        self._taken: dict[str, bytes] = {}

    def _find(self, path: str) -> Path:
        if not (found := self._folder / path).exists():
            raise _missing(path)
        if lies_outside(found, self._repository):
            raise Invalid(f"{path} lies outside the repository, so no commit would describe it. Move it in")
        return found

    def is_folder(self, path: str) -> bool:
        return (self._folder / path).is_dir()

    def read(self, path: str) -> bytes:
        try:
            if not (found := self._find(path)).is_file():
                raise Invalid(f"{path} is not a file")
            with found.open("rb") as file:
                data = file.read(MAX_SOURCE_BYTES + 1)
        except OSError as error:
            raise Invalid(f"{path}: {error.strerror}") from None
        if len(data) > MAX_SOURCE_BYTES:
            raise TooLarge(_TOO_LARGE)
        return self._taken.setdefault(path, data)

    def project(self, path: str) -> Collected:
        collected = collect_source(self._find(path))
        if self.is_folder(path) or posixpath.basename(path).lower() == "project.toml":
            folder = path if self.is_folder(path) else posixpath.dirname(path)
            self._taken |= {
                posixpath.normpath(posixpath.join(folder, name)): data
                for name, data in collected.source.items()
            }
        else:
            self.read(path)
        return collected

    def packed(self) -> bytes:
        if sum(map(len, self._taken.values())) > MAX_SOURCE_BYTES:
            raise TooLarge(_TOO_LARGE)
        return pack_source(self._taken)


def unpacked(data: bytes) -> dict[str, bytes]:
    """Only into memory: a name may begin with `..`, for a project beside the folder."""
    if data.count(b"PK\x01\x02") > MAX_ENTRIES:
        raise TooLarge(f"the ZIP holds more than {MAX_ENTRIES:,} files. Pack the fleet's folder alone")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if sum(member.file_size for member in members) > MAX_SOURCE_BYTES:
                raise TooLarge(_TOO_LARGE)
            if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
                raise Invalid("the ZIP has an unusual compression. Pack a plain one")
            files = {}
            for member in members:
                with archive.open(member) as file:
                    files[posixpath.normpath(member.filename.replace("\\", "/"))] = file.read(
                        member.file_size
                    )
            return files
    except _DAMAGE as error:
        raise Invalid(f"this is no ZIP of a fleet folder, or it is damaged: {error}") from None


class InZip:
    def __init__(self, data: bytes) -> None:
        self._files = unpacked(data)

    def is_folder(self, path: str) -> bool:
        return path not in self._files

    def read(self, path: str) -> bytes:
        if path not in self._files:
            raise _missing(path)
        return self._files[path]

    def project(self, path: str) -> Collected:
        if path != "." and not any(f"{name}/".startswith(f"{path}/") for name in self._files):
            raise _missing(path)
        return collect_among(self._files, path)
