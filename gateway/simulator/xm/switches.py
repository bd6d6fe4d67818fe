"""Quirks and faults as they are written on a command line. Every refusal is a ValueError that says why."""

from collections.abc import Iterable
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from gateway.durations import parse_duration
from gateway.simulator.xm.faults import Faults
from gateway.simulator.xm.quirks import Quirks

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _truth(text: str) -> bool:
    if text.lower() not in _TRUTHS:
        raise ValueError(f"{text!r} is neither true nor false")
    return _TRUTHS[text.lower()]


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ValueError(f"{text!r} is not a whole number")
    return int(text)


def _share(text: str) -> float:
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise ValueError(f"{text!r} is not a share. Write it like 0.1 or 10%")
    return share


def parse_quirks(settings: Iterable[str]) -> Quirks:
    """Each is NAME=VALUE."""
    readers: dict[object, Any] = {bool: _truth, int: _count, float: parse_duration}
    kinds = {switch.name: switch.type for switch in fields(Quirks)}
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if (name := name.replace("-", "_")) not in kinds:
            near = get_close_matches(name, kinds, 1)
            hint = f"Did you mean {near[0]}?" if near else f"The quirks are {', '.join(kinds)}"
            raise ValueError(f"there is no quirk {name!r}. {hint}")
        try:
            values[name] = readers.get(kinds[name], str)(text if equals else "true")
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return Quirks(**values)


def plan_fault(faults: Faults, text: str) -> None:
    """`loss=10%`, `delay=50ms`, `split`, `silent`, or `KIND@STEP` and its options after commas."""
    head, *options = text.split(",")
    kind, at, step = head.partition("@")
    if at:
        arguments: dict[str, Any] = dict(map(_option, options), kind=kind, at=step)
        faults.inject(**arguments)
        return
    match text.partition("="):
        case "loss", "=", share:
            faults.loss = _share(share)
        case "delay", "=", duration:
            faults.delay = parse_duration(duration)
        case "split", "", "":
            faults.split_replies = True
        case "silent", "", "":
            faults.silent = True
        case _:
            raise ValueError(
                f"{text!r} is not a fault. Write it like loss=10%, delay=50ms, split, silent "
                "or power_cut@confirm_mcode"
            )


def _option(text: str) -> tuple[str, object]:
    match text.partition("="):
        case "after", "", "":
            return "after", True
        case "times", "=", "always":
            return "times", None
        case "nth" | "times" as name, "=", count:
            return name, _count(count)
        case "seconds", "=", duration:
            return "seconds", parse_duration(duration)
        case "chance", "=", share:
            return "chance", _share(share)
    raise ValueError(f"{text!r} is not an option of a fault. Use after, nth=, times=, seconds= or chance=")
