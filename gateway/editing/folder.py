"""A folder as the editor's workspace, for `xmgw edit`."""

import asyncio
import os
import shutil
from pathlib import Path

from compiler.readers.roles import Role, role_of
from compiler.readers.source import pack_source, read_source
from gateway.editing.jobs import files_in, version_of
from gateway.editing.workspace import Stored, changed_meanwhile
from gateway.errors import Conflict, GatewayError


def _replace(file: Path, data: bytes) -> None:
    """A crash leaves the old file or the new one. A link keeps leading to its file."""
    file = file.resolve()
    file.parent.mkdir(parents=True, exist_ok=True)
    spare = file.with_name(f".{file.name}.new")
    with spare.open("wb") as out:
        out.write(data)
        out.flush()
        os.fsync(out.fileno())
    if file.exists():
        shutil.copymode(file, spare)
    spare.replace(file)


class Folder:
    def __init__(self, path: Path, notice: str = "") -> None:
        self._path, self._notice = path.resolve(), notice
        self._writing = asyncio.Lock()

    async def read(self) -> Stored:
        async with self._writing:
            return await asyncio.to_thread(self._read)

    async def write(self, old: Stored, packed: bytes, version: str) -> None:
        async with self._writing:
            await asyncio.to_thread(self._write, old, packed)

    def _read(self) -> Stored:
        source = read_source(self._path)
        version = version_of(source)
        about = {"project": self._path.name, "folder": str(self._path), "notice": self._notice}
        return Stored(
            pack_source(source), version, {**about, "version": version, "updated_by": "another program"}
        )

    def _write(self, old: Stored, packed: bytes) -> None:
        if (now := self._read()).version != old.version:
            raise changed_meanwhile(now)
        before, after = files_in(old.packed), files_in(packed)
        gone = [self._path / name for name in before.keys() - after.keys()]
        try:
            for name in after.keys() - before.keys():
                if (new := self._path / name).exists():
                    # Where file names ignore case, this is a block whose name changes only in case.
                    if not (same := next((file for file in gone if file.samefile(new)), None)):
                        raise Conflict(
                            f"{new} is there already, and is no part of the project. Use another name"
                        )
                    same.rename(new)
                    gone.remove(same)
            # The tags first, so that a crash leaves no rung without its tag.
            for name in sorted(after, key=lambda name: role_of(name) is not Role.SETTINGS):
                if before.get(name) != after[name]:
                    _replace(self._path / name, after[name])
            for file in gone:
                file.unlink()
        except OSError as error:
            raise GatewayError(
                f"{error.filename or self._path} cannot be written: {error.strerror}"
            ) from None
