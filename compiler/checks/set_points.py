"""Checks on parameters that are retentive, or that are written while the machine runs."""

from compiler.model.diagnostics import Report
from compiler.model.project import Parameter, Project, Setting
from compiler.model.set_points import set_points, tags_of


def _why_not_online(project: Project, parameter: Parameter) -> str | None:
    if other := [target.setting for target in parameter.targets if target.setting is not Setting.INITIAL]:
        return f"it also sets {other[0]}, which only a download can change"
    for tag in tags_of(project, parameter):
        if not tag.retentive:
            return f"{tag.name} is not retentive, so a power cut would undo each write. Add retentive = true"
        if tag not in set_points(project):
            return f"the program writes {tag.name}, and would overwrite the value. Give it a tag of its own"
    return None


def check_set_points(project: Project, report: Report) -> None:
    for parameter in project.parameters:
        name, place = parameter.name, parameter.place
        if parameter.online:
            if why := _why_not_online(project, parameter):
                report.error("online-parameter", f"{name} cannot be online: {why}", place)
            continue
        for tag in tags_of(project, parameter):
            if tag.retentive:
                way_out = ", or set online = true for the parameter" * (tag in set_points(project))
                message = (
                    f"{tag.name} is retentive, and a download may keep its retained value, so a new {name} "
                    f"may have no effect. Remove retentive{way_out}"
                )
                report.warning("retentive-parameter", message, tag.place or place)
