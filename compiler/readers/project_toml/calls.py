"""[[call]]: how the blocks of an App.csv are called, which that file does not say."""

from dataclasses import replace

from compiler.model.project import MAX_CALL_CONDITIONS, LogicBlock, Project
from compiler.model.rows import Ref
from compiler.readers.project_toml.sections import Section
from compiler.readers.project_toml.tags import address_named


def _conditions(project: Project, entry: Section) -> tuple[Ref, ...]:
    given = entry.raw("when")
    names = [] if given is None else given if isinstance(given, list) else [given]
    try:
        if len(names) > MAX_CALL_CONDITIONS or not all(isinstance(name, str) for name in names):
            raise ValueError('give one or two bits, as ["Auto", "~Fault"]')
        return tuple(
            Ref(address_named(project, name.removeprefix("~")), name.startswith("~")) for name in names
        )
    except ValueError as error:
        entry.error("when", str(error), "call-condition")
        return ()


def with_calls(project: Project, root: Section) -> Project:
    entries = list(root.tables("call"))
    if not entries:
        return project
    present = [block for block in project.blocks if not block.interrupt]
    blocks: list[LogicBlock] = []
    named: list[str] = []
    for entry in entries:
        entry.require("block")
        name, conditions = entry.get("block", ""), _conditions(project, entry)
        if entry.get("empty", False):
            blocks.append(LogicBlock(name, (), conditions, place=entry.place()))
            continue
        if len(named) < len(present):
            blocks.append(replace(present[len(named)], conditions=conditions, place=entry.place()))
        named.append(name.casefold())
    if named != [block.name.casefold() for block in present]:
        message = (
            f"list every block once, in the order of App.csv: {', '.join(block.name for block in present)}"
        )
        root.error("call", message, "unknown-block")
        return project
    interrupts = (block for block in project.blocks if block.interrupt)
    return replace(project, blocks=(*blocks, *interrupts), calls_unsettled=False)
