"""A diff as text. It works from the JSON form, so that a client can print what a gateway sent."""

from collections.abc import Iterator, Mapping
from typing import Any


def render(diff: Mapping[str, Any]) -> str:
    sections = [[*_block(block)] for block in diff["blocks"]]
    for title in ("tags", "settings"):
        if diff[title]:
            sections.append([title.capitalize(), *(f"  {_entry(entry)}" for entry in diff[title])])
    sections.append([f"warning: {text}" for text in (*diff["retentive_moves"], *diff["warnings"])])
    sections.append([diff["summary"]])
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _block(block: Mapping[str, Any]) -> Iterator[str]:
    title = f"{block['kind'].capitalize()} {block['name']}"
    old, new = block["old_heading"], block["new_heading"]
    if block["change"] != "changed":
        yield f"{title}: {block['change']} ({old or new})"
    else:
        yield title if block["old_name"] == block["name"] else f"{title} (was {block['old_name']})"
        if old != new:
            yield from (f"  - {old}", f"  + {new}")
    for rung in block["rungs"]:
        yield from _rung(rung)


def _rung(rung: Mapping[str, Any]) -> Iterator[str]:
    old, new = rung["old_number"], rung["new_number"]
    was = f" (was {old})" if old and new and old != new else ""
    comment = f"  # {' '.join(rung['comment'].split())}" if rung["comment"] else ""
    yield f"  rung {new or old} {rung['change']}{was}{comment}"
    if rung["change"] == "moved":
        yield f"      {rung['new']}"
    else:
        yield from (f"    {sign} {rung[side]}" for sign, side in (("-", "old"), ("+", "new")) if rung[side])


def _entry(entry: Mapping[str, Any]) -> str:
    name, old, new = entry["name"], entry["old"], entry["new"]
    if entry["change"] == "renamed":
        return f"~ {name}: renamed from {old}"
    if entry["change"] == "changed":
        return f"~ {name}: {old} -> {new}"
    return f"- {name}: {old}" if new is None else f"+ {name}: {new}"
