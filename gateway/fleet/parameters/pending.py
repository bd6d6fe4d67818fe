"""Wanted against held. Pure functions that need no project, so they also serve a unit that is offline."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from compiler.model.addresses import DataType
from compiler.model.settings import parse_ip
from compiler.model.values import as_type, parse_number
from gateway.devices.protocols import Scalar
from gateway.differences import Difference
from gateway.fleet.unit import Held, Program
from gateway.text import as_typed

NOT_KNOWN = "the value in its image is not known, because this release cannot read the source"


def as_held(given: Scalar, like: Scalar | None) -> Scalar:
    """A wanted value in the type of a held one. Text that does not fit stays as it is."""
    if isinstance(like, str):
        given = as_typed(given)
    with suppress(ValueError):
        if isinstance(like, str):
            return like if given == like else parse_ip(str(given))
        value = parse_number(given, whole=isinstance(like, int)) if isinstance(given, str) else given
        if isinstance(like, float):
            return as_type(value, DataType.REAL)
        if isinstance(like, bool):
            return as_type(value, DataType.BOOL)
        return int(value) if like is not None and value == int(value) else value
    return given


def held_values(program: Program) -> dict[str, Scalar | None]:
    """Those of its baseline, but for the ones that were written since or did not take."""
    if program.baseline is None:
        return {}
    return {**program.baseline.parameters, **{name: held.value for name, held in program.values.items()}}


def with_held(program: Program, values: Mapping[str, Held]) -> Program:
    """The record of a unit that now holds these values."""
    own = program.baseline.parameters if program.baseline else {}
    merged = {**program.values, **values}.items()
    kept = {name: one for name, one in merged if name in own and one != Held(own[name])}
    return replace(program, values=kept)


def wanted_values(program: Program, given: Mapping[str, str]) -> dict[str, Scalar]:
    """For the parameters of its baseline: the unit's own value, or else the project's default."""
    if (baseline := program.baseline) is None:
        return {}
    chosen = {name: given.get(name, baseline.defaults.get(name)) for name in baseline.parameters}
    return {name: as_held(one, baseline.parameters[name]) for name, one in chosen.items() if one is not None}


def pending_values(program: Program, given: Mapping[str, str]) -> list[Difference]:
    if program.baseline is None or not program.baseline.parameters:
        return []
    held, pending = held_values(program), list[Difference]()
    for name, wanted in wanted_values(program, given).items():
        if held[name] != wanted:
            pending.append({"name": name, "held": held[name], "wanted": wanted})
            if (own := program.values.get(name)) is None and held[name] is None:
                pending[-1]["reason"] = NOT_KNOWN
            elif own and own.reason:
                pending[-1]["reason"] = own.reason
    return pending
