"""A diff whose changed rungs can be drawn."""

from typing import Any

from compiler.diff import diff_projects
from compiler.ladder.describing import Describer
from compiler.model.project import Project


def drawn_difference(old: Project, new: Project) -> dict[str, Any]:
    """The diff's JSON, in which each changed rung also has `old_rung` and `new_rung`."""
    diff = diff_projects(old, new)
    document = diff.as_dict()
    for block, entry in zip(diff.blocks, document["blocks"], strict=True):
        before, after = (
            Describer(project, {}, next((f for f in project.function_blocks if f.name == name), None))
            if block.kind == "function block"
            else Describer(project, {})
            for project, name in ((old, block.old_name), (new, block.name))
        )
        for change, rung in zip(block.rungs, entry["rungs"], strict=True):
            rung["old_rung"] = change.old_rung and before.rung(change.old_rung)
            rung["new_rung"] = change.new_rung and after.rung(change.new_rung)
    return document
