"""What changes from one project to another, in a controls engineer's terms."""

from compiler.diff.changes import Diff
from compiler.diff.logic import logic_changes
from compiler.diff.rendering import render
from compiler.diff.retention import retention
from compiler.diff.settings import setting_changes
from compiler.diff.tags import Pairing
from compiler.model.project import Project

__all__ = ["Diff", "diff_projects", "render"]


def diff_projects(old: Project, new: Project) -> Diff:
    """Comments, descriptions and the numbers of temporaries, timers and counters make no difference."""
    pairing = Pairing(old, new)
    blocks, order = logic_changes(pairing)
    if not (old.configured and new.configured):
        alone = "one side is an App.csv alone, so tags and settings were not compared"
        return Diff(blocks, settings=order, warnings=(alone,) if old.configured or new.configured else ())
    moves, losses = retention(pairing)
    return Diff(blocks, pairing.changes(), order + setting_changes(pairing), moves, losses)
