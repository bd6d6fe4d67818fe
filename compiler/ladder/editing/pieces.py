"""Cuts a logic file into the pieces that are edited one by one, and joins such pieces again."""

import re
from collections.abc import Iterator, Sequence

from compiler.ladder.editing.items import Written
from compiler.readers.logic.parser import spans_of

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_COMMENT = re.compile(r'"[^"\r\n]*"|[ \t]*((?:#|//)[^\r\n]*)')
_ENDS = ("\n", "\r")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def _gap(text: str) -> Iterator[tuple[str, str]]:
    """Each paragraph of comments, with the lines before it. The last one, perhaps empty, ends the text."""
    lead, comments = "", ""
    for line in _LINE.findall(text):
        if _is_comment(line) or not (line.endswith(_ENDS) or line.strip()):
            comments += line
        elif comments:
            yield lead, comments
            lead, comments = line, ""
        else:
            lead += line
    yield lead, comments


def cut(text: str) -> tuple[list[Written], str]:
    """The pieces, and the blank lines that are left. A comment that stands by itself has no statement."""
    spans = spans_of(re.sub(r"\r(?!\n)", "\n", text))
    pieces: list[Written] = []
    position = 0
    for index, span in enumerate(spans):
        *notes, (lead, above) = _gap(text[position : span.start])
        pieces += [(before, note, "", "") for before, note in notes]
        rest = _LINE.match(text, span.end)
        shares_line = index + 1 < len(spans) and spans[index + 1].line == span.last_line
        after = rest[0] if rest and not shares_line else ""
        pieces.append((lead, above, text[span.start : span.end], after))
        position = span.end + len(after)
    *notes, last = _gap(text[position:])
    if last[1].strip():
        notes, last = [*notes, last], ("", "")
    return pieces + [(before, note, "", "") for before, note in notes], "".join(last)


def comments_in(text: str) -> list[str]:
    return [found[1].lstrip("#/").strip() for found in _COMMENT.finditer(text) if found[1]]


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: "" if found[1] else found[0], text)


def comment_lines(lines: Sequence[str], newline: str) -> str:
    return "".join(f"# {line}".rstrip() + newline for line in lines)


def join(pieces: Sequence[Written], newline: str) -> str:
    """Adds only what keeps each piece from running into its neighbour."""
    parts: list[str] = []
    for index, (lead, above, statement, after) in enumerate(pieces):
        if index + 1 < len(pieces):
            next_lead, next_above, next_statement, _ = pieces[index + 1]
            if statement and not statement.endswith(";") and any(later[2] for later in pieces[index + 1 :]):
                statement += ";"
            shares_line = bool(
                statement and next_statement and not (after or next_lead or next_above.strip())
            )
            if not shares_line and not (above + statement + after).endswith(_ENDS):
                after += newline
            if not statement and not next_lead:  # or the comment would become that of the next
                after += newline
        parts += (lead, above, statement, after)
    return "".join(parts)
