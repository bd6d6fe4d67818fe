"""Everything that is wrong with a folder, each with its file and line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from compiler.model.diagnostics import CompileError, Place, shortened
from gateway.errors import Conflict, Forbidden, Invalid, NotFound, TooLarge

_MOST_SHOWN = 200
_OF_THE_WHOLE = ("no-project", "several-projects", "unreadable")  # their place is no file of a project


class Mistakes:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._found: dict[str, tuple[str, int]] = {}  # by text, where it is

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place, message: str) -> None:
        self._found[f"{place}: {shortened(message)}"] = place.file, place.line or 0

    def take(self, others: "Mistakes") -> None:
        self._found |= others._found
        self.warnings.extend(others.warnings)

    def warn(self, place: Place, message: str) -> None:
        self.warnings.append(f"{place}: {shortened(message)}")

    def add_entry(self, entry: Mapping[str, object], folder: str = "") -> None:
        """One whose text begins with its own place."""
        line = entry.get("line")
        self._found[f"{folder}{entry['text']}"] = (
            f"{folder}{entry.get('file')}",
            line if isinstance(line, int) else 0,
        )

    def add_of_project(self, place: Place, folder: str, found: Mapping[str, object]) -> None:
        """A diagnostic or a failed scenario, which names a file from the project's own folder."""
        text, file = str(found["text"]), found.get("file")
        if text.startswith(f"{place.file}:"):
            self.add_entry({**found, "file": place.file})
        elif file and text.startswith(str(file)) and found.get("code") not in _OF_THE_WHOLE:
            self.add_entry(found, folder)
        else:
            self.add(place, text)

    @contextmanager
    def at(self, place: Place, prefix: str = "", *, folder: str = "") -> Iterator[None]:
        """Takes a refusal down, and goes on after the block. `folder` is that of a project's files."""
        try:
            yield
        except CompileError as error:
            for found in error.diagnostics:
                self.add_of_project(place, folder, found.as_dict())
        except (Invalid, Conflict, Forbidden, NotFound, TooLarge, ValueError) as error:
            inner = getattr(error, "errors", None)
            for entry in inner if isinstance(inner, list) else ():
                self.add_of_project(place, folder, entry)
            if not (isinstance(inner, list) and inner):
                self.add_of_project(place, folder, {"text": f"{prefix}{error}"})

    def entries(self) -> list[dict[str, object]]:
        ordered = sorted(self._found.items(), key=lambda entry: entry[1])[:_MOST_SHOWN]
        return [{"text": text, "file": file, "line": line or None} for text, (file, line) in ordered]

    def raise_any(self) -> None:
        if count := len(self):
            shown = f" (the first {_MOST_SHOWN} are listed)" * (count > _MOST_SHOWN)
            message = f"the folder has {count:,} mistake{'s' * (count > 1)}{shown}, so nothing was changed"
            raise Invalid(message, errors=self.entries())
