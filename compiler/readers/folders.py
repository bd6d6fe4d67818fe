"""The files below a folder, through the symbolic links that stay within its repository."""

from dataclasses import dataclass, field
from pathlib import Path

from compiler.model.diagnostics import Place, refusal
from compiler.readers.roles import is_hidden

MAX_ENTRIES = 20_000
MAX_DEPTH = 16


@dataclass
class Listing:
    """By their paths from the folder."""

    files: dict[str, Path] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # why


def require_few(entries: int, where: str) -> None:
    if entries > MAX_ENTRIES:
        message = f"it holds more than {MAX_ENTRIES:,} files; give the project's own folder"
        raise refusal("source-too-large", message, Place(where))


def repository_of(folder: Path) -> Path | None:
    real = folder.resolve()
    return next((one for one in (real, *real.parents) if (one / ".git").exists()), None)


def lies_outside(path: Path, repository: Path | None) -> bool:
    return repository is not None and not path.resolve().is_relative_to(repository)


def files_below(root: Path) -> Listing:
    listing, repository, seen = Listing(), repository_of(root), 0
    # Each with the real folders on the way to it.
    folders: list[tuple[Path, tuple[Path, ...]]] = [(root, (root.resolve(),))]
    for folder, way in folders:
        for entry in sorted(folder.iterdir()):
            require_few(seen := seen + 1, str(root))
            if is_hidden(entry.name):
                continue
            # A name that is not UTF-8 could be neither stored nor shown.
            name = entry.relative_to(root).as_posix().encode(errors="replace").decode()
            if entry.is_file():
                listing.files[name] = entry
            elif not entry.is_dir():
                if entry.is_symlink():
                    listing.skipped[name] = "it is a link that leads nowhere"
            elif lies_outside(entry, repository):
                listing.skipped[name] = "it is a link that leads out of the repository"
            elif any(passed.is_relative_to(entry.resolve()) for passed in way):
                listing.skipped[name] = "it is a link to a folder that holds it"
            elif len(way) >= MAX_DEPTH:
                listing.skipped[name] = f"it is nested more than {MAX_DEPTH} deep"
            else:
                folders.append((entry, (*way, entry.resolve())))
    return listing
