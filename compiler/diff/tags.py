"""Which tag of the old project is which tag of the new one."""

from dataclasses import replace

from compiler.diff.changes import Change
from compiler.model.addresses import Address
from compiler.model.descriptions import initial_texts, tag_text
from compiler.model.lifting import Lifter
from compiler.model.project import Project
from compiler.model.tags import Tag, bare_tag
from compiler.model.values import to_word


def is_named(tag: Tag) -> bool:
    """Compiled files hold no names, so their tags go by address."""
    return tag.name != bare_tag(tag.address).name


class Pairing:
    """Tags pair by name, and what is left of them by address.

    `old` and `new` spell addresses alike for both sides: a renamed tag has its new name, and a side without
    names borrows them.
    """

    def __init__(self, old: Project, new: Project) -> None:
        self.old_project, self.new_project = old, new
        self.pairs = _pairs(old, new)
        renames = {a.address: b for a, b in self.pairs if a and b and a.name != b.name and is_named(b)}
        self.old = Lifter(old, _borrowed(old, new) | renames)
        self.new = Lifter(new, _borrowed(new, old))

    def changes(self) -> tuple[Change, ...]:
        both_named = all(any(map(is_named, side.tags)) for side in (self.old_project, self.new_project))
        initials = initial_texts(self.old_project), initial_texts(self.new_project)
        changes = []
        for old, new in self.pairs:
            if both_named and old and new and old.name != new.name:
                changes.append(Change(_label(new), "renamed", old.name, new.name))
            sides = zip((old, new), initials, strict=True)
            texts = [tag_text(tag, initial.get(tag)) if tag else None for tag, initial in sides]
            differs = texts[0] != texts[1] if both_named else _in_ccode(old) != _in_ccode(new)
            if differs:
                tag = max(filter(None, (new, old)), key=is_named)
                changes.append(Change.of(_label(tag), *texts))
        return tuple(changes)


def _label(tag: Tag) -> str:
    return f"{tag.owner}.{tag.name}" if tag.owner else tag.name


def _in_ccode(tag: Tag | None) -> tuple[int | None, Address | None]:
    if tag is None:
        return None, None
    return None if tag.initial is None else to_word(tag.initial, tag.type), tag.slot


def _pairs(old: Project, new: Project) -> list[tuple[Tag | None, Tag | None]]:
    left = dict(enumerate(old.tags))
    by_name = {_label(tag).casefold(): index for index, tag in left.items()}
    exactly = {_label(tag): index for index, tag in left.items()}
    found = [left.pop(exactly.get(_label(tag), -1), None) for tag in new.tags]
    for position, tag in enumerate(new.tags):
        found[position] = found[position] or left.pop(by_name.get(_label(tag).casefold(), -1), None)
    by_address = {tag.address: index for index, tag in left.items()}
    for position, tag in enumerate(new.tags):
        former = left.get(by_address.get(tag.address, -1))
        if (
            former
            and not found[position]
            and (former.type is tag.type or not all(map(is_named, (former, tag))))
        ):
            found[position] = left.pop(by_address[tag.address])
    return [*zip(found, new.tags, strict=True), *((tag, None) for tag in left.values())]


def _borrowed(project: Project, other: Project) -> dict[Address, Tag]:
    spelling = Lifter(other).name
    return {
        tag.address: replace(tag, name=spelling(tag.address))
        for tag in other.tags
        if not is_named(project.tag_at(tag.address)) and project.find_tag(tag.name) is None
    }
