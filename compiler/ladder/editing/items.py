"""The editor's document: a project's files, and each logic file as a list of items."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from compiler.ladder.nodes import ContactNode, RungNode

UNNAMED = "?"  # an operand that has not been chosen yet. In a file it is `"?"`, which names no tag

# An item's text as it was read: the blank lines before it, its comment lines, itself, the rest of its line.
Written = tuple[str, str, str, str]


class CallNode(TypedDict):
    name: str
    power_up: bool
    conditions: list[ContactNode]


class PinsNode(TypedDict):
    side: Literal["INPUT", "OUTPUT"]
    names: list[str]
    type: str


class Item(TypedDict, total=False):
    """A statement, or else a comment that stands by itself. `text` is for one that cannot be drawn.

    To write it, `written` alone is enough. What it also has of the others replaces that part.
    """

    written: Written
    comment: str
    rung: RungNode
    call: CallNode
    pins: PinsNode
    text: str


class Form(TypedDict):
    """How a file was saved."""

    encoding: Literal["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
    newline: Literal["\n", "\r\n", "\r"]
    start: str  # a byte-order mark
    end: str  # the blank lines after the last item


class File(TypedDict):
    """A logic file has `items`. The others have `text`, and project.toml has `data` too if it is valid TOML.

    To write project.toml, `text` is changed as little as gives `data`.
    """

    form: NotRequired[Form]
    items: NotRequired[list[Item]]
    text: NotRequired[str]
    data: NotRequired[dict[str, Any] | None]
    locked: NotRequired[str]  # why it cannot be edited here


Files = dict[str, File]  # by path
