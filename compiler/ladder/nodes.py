"""The parts of a rung as JSON. One renderer draws them, whether they are read, edited or compared."""

from __future__ import annotations

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from compiler.model.rungs import Edge


class Operand(TypedDict):
    """The editor knows only the name, which need not be that of a tag yet."""

    name: str
    address: NotRequired[str]
    type: NotRequired[str]
    tip: NotRequired[str]
    read: NotRequired[str]  # what to ask a unit for: the name, or ADDRESS/TYPE
    probe: NotRequired[int]  # its position in a traced rung


class ContactNode(Operand):
    kind: Literal["contact"]
    negated: bool
    edge: Edge | None


class CoilNode(Operand):
    action: Literal["", "SET", "RESET"]


class ConstantNode(TypedDict):
    kind: Literal["constant"]
    text: str


class NotNode(TypedDict):
    kind: Literal["not"]
    term: TermNode


class GroupNode(TypedDict):
    kind: Literal["series", "parallel"]
    terms: list[TermNode]


class PinNode(TypedDict):
    name: str
    value: TermNode | None


class BlockNode(TypedDict):
    kind: Literal["block"]
    name: str
    user: bool
    inputs: list[PinNode]
    outputs: list[PinNode]
    detail: NotRequired[str | None]  # shown after the name
    tip: NotRequired[str]
    probe: NotRequired[int]
    instance: NotRequired[str | None]  # these two are what the editor keeps apart in place of `detail`
    data_type: NotRequired[str | None]


TermNode = ContactNode | ConstantNode | NotNode | GroupNode | BlockNode


class RungNode(TypedDict):
    condition: TermNode | None
    coils: list[CoilNode]
    block: BlockNode | None
    comment: NotRequired[str]
    text: NotRequired[str]


class LadderBlock(TypedDict):
    name: str
    kind: Literal["block", "function block"]
    heading: str
    conditions: list[TermNode]
    rungs: list[RungNode]


class LadderDocument(TypedDict):
    model: str
    has_function_blocks: bool
    blocks: list[LadderBlock]
