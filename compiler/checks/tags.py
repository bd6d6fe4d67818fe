"""Checks on tags, their retentive slots, and parameters."""

import re

from compiler.checks.operands import misfit
from compiler.model.addresses import Address
from compiler.model.diagnostics import Report
from compiler.model.parameters import value_for
from compiler.model.project import Project
from compiler.model.tags import Tag
from compiler.model.values import to_word

_NAME = re.compile(r"(?!NULL$)[A-Za-z_]\w{0,19}", re.ASCII)
_LAST_SLOT = 999
_NAMED_BY_THE_TOOL = ("I1", "Q0", "S3")


def _check_alone(tag: Tag, report: Report) -> None:
    if tag.address.area == "D10":
        report.error("wrong-type", f"{tag.name}: D10 is for the compiler's temporaries; use F2", tag.place)
    elif tag.address.area != "S3" and (cause := misfit(tag.address, tag.type)):
        report.error("wrong-type", f"{tag.name}: {cause}", tag.place)
    try:
        to_word(tag.initial or 0, tag.type)
    except ValueError as error:
        report.error("bad-constant", f"the initial value of {tag.name}: {error}", tag.place)
    if tag.retentive and tag.slot is None:
        report.error("retentive-slot", f"{tag.name} is retentive, but no slot is left for it", tag.place)
    elif tag.slot and (tag.slot.area != tag.slot_area or tag.slot.number > _LAST_SLOT):
        message = f"{tag.name} needs a slot in {tag.slot_area}, up to {_LAST_SLOT}, not {tag.slot}"
        report.error("retentive-slot", message, tag.place)
    own_name = tag.address.area not in _NAMED_BY_THE_TOOL and tag.name != str(tag.address)
    if own_name and not _NAME.fullmatch(tag.name):
        message = (
            f"the vendor's tool would refuse the name {tag.name}: it takes up to 20 letters, digits and _"
        )
        report.warning("tag-name", message, tag.place)


def _cells(tag: Tag) -> list[Address]:
    address = tag.address
    wide = tag.type.size == 4 and address.area == "W4" and address.number < address.bank.last
    return [address, *([address.after(1)] if wide else []), *([tag.slot] if tag.slot else [])]


def check_tags(project: Project, used: set[Address] | None, report: Report) -> None:
    """`used` is None where it is not known."""
    names: dict[tuple[str, str], Tag] = {}
    holders: dict[Address, Tag] = {}
    for tag in project.tags:
        _check_alone(tag, report)
        if (other := names.setdefault((tag.owner, tag.name), tag)) is not tag:
            report.error("duplicate-tag", f"{tag.name} is already at {other.address}; rename one", tag.place)
        for cell in _cells(tag):
            if (other := holders.setdefault(cell, tag)) is not tag:
                holder = f"{other.name} ({other.type.with_article} at {other.address})"
                message = f"{tag.name} and {holder} share {cell}; move one"
                report.error("retentive-slot" if cell is tag.slot else "address-clash", message, tag.place)
        if used is not None and tag.address not in used and tag.address.area not in _NAMED_BY_THE_TOOL:
            report.warning("unused-tag", f"{tag.name} is used by no rung and no Modbus entry", tag.place)


def check_parameters(project: Project, report: Report) -> None:
    for parameter in project.parameters:
        name, place = parameter.name, parameter.place
        if not parameter.targets:
            report.error(
                "bad-parameter", f'nothing uses the parameter {name}; write "${name}" or remove it', place
            )
        if None not in (parameter.minimum, parameter.maximum) and (parameter.minimum or 0) > (
            parameter.maximum or 0
        ):
            report.error("bad-parameter", f"the minimum of {name} is above its maximum", place)
        try:
            for target in parameter.targets:
                if parameter.default is not None:
                    value_for(project, parameter, target, parameter.default)
        except ValueError as error:
            report.error("bad-parameter", f"the default of {name}: {error}", place)
