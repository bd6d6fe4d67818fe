"""What the checks of one source found for each of its models, as one report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from compiler.model.diagnostics import Diagnostic, Report
from compiler.model.project import Model, Project

_ANY = "unit"


def _neutral(found: Diagnostic, model: Model | None) -> Diagnostic:
    return replace(found, message=found.message.replace(str(model), _ANY))


def findings_of_all(reports: Mapping[Model | None, Report], projects: Sequence[Project]) -> Report:
    """A finding that holds for every model stands once. Any other names its model."""
    if len(reports) == 1:
        return next(iter(reports.values()))
    seen = [{_neutral(found, model) for found in one.diagnostics} for model, one in reports.items()]
    everywhere, told, whole = set.intersection(*seen), set[Diagnostic](), Report()
    for model, report in reports.items():
        for found in report.diagnostics:
            if (neutral := _neutral(found, model)) in everywhere:
                whole.extend([found] * (neutral not in told))
                told.add(neutral)
                continue
            message = found.message if str(model) in found.message else f"on an {model}: {found.message}"
            # Reading an input that another model has is no spare input: it would be 0 on these units alone.
            severity = "error" if found.code == "unmapped-address" else found.severity
            whole.extend([replace(found, message=message, severity=severity)])
    for other in projects[1:]:
        _compare_channels(projects[0], other, whole)
    return whole


def _compare_channels(first: Project, other: Project, report: Report) -> None:
    """The models differ in their on-board channels, so the same modules can get different addresses."""

    def terminals(project: Project) -> dict[object, str]:
        return {
            channel.address: f"{channel.label} {f'of module {slot}' if slot else 'on board'}"
            for slot, module in enumerate(project.settings.modules)
            for channel in module.channels
        }

    ours, theirs = terminals(first), terminals(other)
    for tag in first.tags:
        if tag.address in ours.keys() & theirs.keys() and ours[tag.address] != theirs[tag.address]:
            message = (
                f"{tag.name} is {ours[tag.address]} on an {first.model}, but {theirs[tag.address]} on an "
                f"{other.model}; give the module its first_input and first_output"
            )
            report.error("models-differ", message, tag.place)
