"""project.toml as plain data, and that data back into the file with as few changed lines as it takes."""

import json
import math
from collections.abc import Iterator, MutableMapping, MutableSequence, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any

import tomlkit
from tomlkit import TOMLDocument
from tomlkit.container import Container
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable, SingleKey, Table

from compiler.model.diagnostics import CompileError, Place, refusal
from compiler.readers.project_toml.sections import parse_toml

Data = dict[str, Any]
_Path = tuple[str, ...]

_NAMED = (("tags",), ("parameters",))  # the user chooses these tables' keys, and their order counts
_BY_CHANNEL = ("modes", "filters", "addresses")
_EXACT = 2**53  # JavaScript rounds a larger integer


def _key(key: str, path: _Path) -> str:
    """The compiler ignores the case of its own keys."""
    return (
        key
        if path in _NAMED or (len(path) > 1 and path[-1] in _BY_CHANNEL and path[:1] not in _NAMED)
        else key.lower()
    )


def _plain(value: Any, path: _Path) -> Any:
    if isinstance(value, dict):
        return {_key(key, path): _plain(one, (*path, _key(key, path))) for key, one in value.items()}
    if isinstance(value, list):
        return [_plain(one, path) for one in value]
    if isinstance(value, float):
        return (
            str(value)
            if not math.isfinite(value)
            else int(value)
            if value.is_integer() and abs(value) < _EXACT
            else value
        )
    return value if isinstance(value, str) or (isinstance(value, int) and abs(value) < _EXACT) else str(value)


def read_data(text: str, file: str) -> Data:
    """CompileError if it is no TOML."""
    data: Data = _plain(parse_toml(text.replace("\r\n", "\n").replace("\r", "\n"), file), ())
    return data


def _canonical(value: object) -> str:
    """Unlike ==, it tells true from 1."""
    return json.dumps(value, sort_keys=True)


def _renames(old: Data, new: Data) -> Iterator[tuple[str, str]]:
    """A name that stands where another stood. Its place decides a tag's retentive slot."""
    before, after = list(old), list(new)
    for edit, i, j, k, m in SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
        if edit == "replace":
            pairs = zip(before[i:j], after[k:m], strict=False)
            yield from ((a, b) for a, b in pairs if a not in new and b not in old)


def _rename(container: Container, path: _Path, names: dict[str, str]) -> None:
    for index, (key, item) in enumerate(container.body):
        if key is None:
            continue
        if path and key.key.lower() == path[0] and isinstance(item, Table | InlineTable):
            _rename(item.value, path[1:], names)
        elif not path and key.key in names:
            renamed = SingleKey(names[key.key], sep=key.sep)
            renamed._original += key.as_string()[len(key.as_string().rstrip()) :]  # the spaces before the =
            renamed._dotted = key.is_dotted()
            container.body[index] = renamed, item
            if isinstance(item, Table):
                item.invalidate_display_name()


def _with_renames(document: TOMLDocument, old: Data, new: Data) -> TOMLDocument:
    """Also updates `old` to match."""
    for (table,) in _NAMED:
        both = isinstance(old.get(table), dict) and isinstance(new.get(table), dict)
        if both and (names := dict(_renames(old[table], new[table]))):
            old[table] = {names.get(key, key): value for key, value in old[table].items()}
            _rename(document, (table,), names)
            document = tomlkit.parse(document.as_string())
    return document


def _item(value: Any, path: _Path, *, inline: bool) -> Any:
    """As a person would write it: a tag, or a module's modes, on one line."""
    if isinstance(value, dict):
        inline = inline or path[:-1] == ("tags",) or (path[-1] in _BY_CHANNEL and path[:1] not in _NAMED)
        table = tomlkit.inline_table() if inline else tomlkit.table()
        for key, one in value.items():
            table[key] = _item(one, (*path, key), inline=inline)
        return tomlkit.value(f"{{ {table.as_string()[1:-1]} }}") if inline and value else table
    if isinstance(value, list) and value and not inline and all(isinstance(one, dict) for one in value):
        entries = tomlkit.aot()
        for one in value:
            entries.append(_item(one, path, inline=False))
        return entries
    return value


def _patch_table(table: MutableMapping[str, Any], old: Data, new: Data, path: _Path) -> None:
    spelled = {_key(key, path): key for key in table}
    inline = isinstance(table, InlineTable)
    for key in old.keys() - new.keys():
        del table[spelled[key]]
    for key, value in new.items():
        if key not in old:
            table[key] = _item(value, (*path, key), inline=inline)
        elif _canonical(old[key]) != _canonical(value) and not _patched(
            table[spelled[key]], old[key], value, (*path, key)
        ):
            was_inline = isinstance(table[spelled[key]], InlineTable)
            table[spelled[key]] = _item(value, (*path, key), inline=inline or was_inline)


def _patch_list(parts: Sequence[MutableSequence[Any]], old: list[Any], new: list[Any], path: _Path) -> None:
    """The `parts` together hold the entries."""
    matcher = SequenceMatcher(None, list(map(_canonical, old)), list(map(_canonical, new)), autojunk=False)
    inline = not isinstance(parts[0], AoT)

    def at(position: int) -> tuple[MutableSequence[Any], int]:
        for part in parts[:-1]:
            if position < len(part):
                return part, position
            position -= len(part)
        return parts[-1], position

    for edit, i, j, k, m in reversed(matcher.get_opcodes()):
        position = i
        for before, after in zip_longest(old[i:j], new[k:m]) if edit != "equal" else ():
            entries, index = at(position)
            if after is None:
                del entries[index]
                continue
            if before is None:
                entries.insert(index, _item(after, path, inline=inline))
            elif not _patched(entries[index], before, after, path):
                entries[index] = _item(after, path, inline=inline)
            position += 1


def _patched(item: Any, old: Any, new: Any, path: _Path) -> bool:
    """False if the item must be replaced as a whole."""
    if _canonical(old) == _canonical(new):
        return True
    if isinstance(old, dict) and isinstance(new, dict):
        if isinstance(item, InlineTable) and old.keys() != new.keys():  # tomlkit would leave ragged commas
            return False
        _patch_table(item, old, new, path)
        return True
    if isinstance(old, list) and isinstance(new, list) and new:
        _patch_list([item], old, new, path)
        return True
    return False


def _with_scattered_lists(document: TOMLDocument, old: Data, new: Data) -> TOMLDocument:
    """Patches lists such as [[modbus.server]] whose table is in several parts, and updates `old` to match.

    Of those, tomlkit hands out only a copy.
    """
    for name, table in old.items():
        parts = [
            item for key, item in document.body if key and key.key.lower() == name and isinstance(item, Table)
        ]
        for key in list(table) if len(parts) > 1 and isinstance(new.get(name), dict) else ():
            lists = [
                one
                for part in parts
                for its, one in part.items()
                if its.lower() == key and isinstance(one, AoT)
            ]
            if lists and table[key] != (wanted := new[name].get(key, [])):
                _patch_list(lists, table[key], wanted, (name, key))
                for part in parts:
                    for its in [its for its, one in part.items() if isinstance(one, AoT) and not one]:
                        del part[its]
                table[key] = wanted
                if not wanted:
                    del table[key]
                document = tomlkit.parse(document.as_string())
                return _with_scattered_lists(document, old, new)
    return document


def _onto(original: str, base: str, changed: str) -> str:
    """tomlkit gathers the scattered entries of a table. This leaves the lines where their author put them."""
    if base == original:
        return changed
    ours, theirs, edited = (text.splitlines(keepends=True) for text in (original, base, changed))
    places: dict[int, int] = {}
    while True:  # each round finds the blocks that were moved past those of the round before
        left = [n for n in range(len(theirs)) if n not in places]
        taken = set(places.values())
        right = [n for n in range(len(ours)) if n not in taken]
        matcher = SequenceMatcher(None, [theirs[n] for n in left], [ours[n] for n in right], autojunk=False)
        found = {
            left[a + n]: right[b + n] for a, b, size in matcher.get_matching_blocks() for n in range(size)
        }
        if not found:
            break
        places |= found
    for edit, i, j, k, m in SequenceMatcher(None, theirs, edited, autojunk=False).get_opcodes():
        if edit != "equal":
            touched = range(i, j) if j > i else [max(i - 1, 0)]
            if any(n not in places for n in touched):
                return changed
            for n in range(i, j):
                ours[places[n]] = ""
            at, new = places[touched[0]], "".join(edited[k:m])
            ours[at] = new + ours[at] if i == 0 else ours[at] + new
    return "".join(ours)


def with_data(text: str, data: Data, file: str) -> str:
    """`text` has LF line ends. CompileError if it cannot be made to say that."""
    old, data = read_data(text, file), _plain(data, ())
    if json.dumps(old) == json.dumps(data):
        return text
    text += "\n" * (not text.endswith("\n"))
    with suppress(TOMLKitError):
        document = tomlkit.parse(text)
        base = document.as_string()
        document = _with_scattered_lists(_with_renames(document, old, data), old, data)
        _patch_table(document, old, data, ())
        changed = document.as_string()
        for candidate in (_onto(text, base, changed), changed):
            if _says(candidate, data, file):
                return candidate
    message = (
        "this change cannot be written into the file as it is laid out. Undo it, and make it in the text"
    )
    raise refusal("bad-setting", message, Place(file))


def _says(text: str, data: Data, file: str) -> bool:
    def filled(value: Any) -> Any:
        """A table that has lost its last key may vanish."""
        if not isinstance(value, dict):
            return value
        return {key: kept for key, one in value.items() if (kept := filled(one)) not in ({}, [])}

    try:
        found = read_data(text, file)
    except CompileError:
        return False
    return _canonical(filled(found)) == _canonical(filled(data))
