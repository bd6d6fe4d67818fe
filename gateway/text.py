"""Values as people type them, for cells, tables and messages."""

import re
import unicodedata

# These have no accent that could be taken off.
_SPELLED_OUT = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d"}
)


def as_typed(value: object) -> str:
    """None is blank, and a switch is `true` or `false`. Callers choose how to round a float."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_SPELLED_OUT))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain_words(text: str) -> list[str]:
    """A heading's words, however they were capitalised, accented and joined."""
    return re.findall(r"[^\W_]+", without_accents(text).casefold())
