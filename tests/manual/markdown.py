"""Pieces of the generated pages."""

import re
from pathlib import Path


def opening(page):
    """The part of a page that a person writes."""
    return Path(__file__).with_name(f"{page}_opening.md").read_text("utf-8").rstrip()


def cell(text):
    """One line of plain text, in which only `code` is markup."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(piece if piece[:1] == "`" else re.sub(r"[<*]", r"\\\g<0>", piece) for piece in pieces)


def table(headings, rows):
    lines = ["| " + " | ".join(text.replace("|", r"\|") for text in row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])
