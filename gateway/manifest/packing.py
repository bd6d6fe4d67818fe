"""Packs what fleet.toml names, for the gateway to judge. It imports little, as each command waits for it."""

from contextlib import suppress
from pathlib import Path

from compiler.model.diagnostics import Place, Report
from compiler.readers.project_toml.sections import Document
from gateway.errors import Invalid
from gateway.manifest.document import FILE
from gateway.manifest.files import OnDisk, plain_path
from gateway.manifest.mistakes import Mistakes


def fleet_folder(path: Path) -> Path | None:
    """fleet.toml stands for its folder."""
    folder = path.parent if path.name == FILE else path
    return folder if (folder / FILE).is_file() else None


def pack_folder(path: Path, mistakes: Mistakes) -> bytes:
    """Notes only what the gateway cannot know: why a file or a project is not in the ZIP."""
    if (folder := fleet_folder(path)) is None:
        raise Invalid(f"{path} has no {FILE}. `xmgw export` writes such a folder")
    files = OnDisk(folder)
    with mistakes.at(Place(FILE)):
        root = Document(FILE, files.read(FILE), Report()).root
        for key in ("units", "profiles"):
            for given in root.texts(key):
                with mistakes.at(root.place(key)):
                    files.read(plain_path(given))
        projects = root.table("projects")
        for name, value in projects.data.items():
            given = projects.child(name, value).get("path", "") if isinstance(value, dict) else value
            if isinstance(given, str) and given:
                with suppress(Invalid):  # the gateway says what is wrong with the path itself
                    _take_project(files, plain_path(given), projects.place(name), mistakes)
    return files.packed()


def _take_project(files: OnDisk, path: str, place: Place, mistakes: Mistakes) -> None:
    with mistakes.at(place, folder=f"{path}/"):
        for note in files.project(path).left_out:
            mistakes.warn(place, f"in {path}, {note}")
