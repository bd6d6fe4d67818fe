"""The rules for what users name and write: units, projects, sites, labels, notes and time zones."""

import re
import unicodedata
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"{name[:80]!r} is not a name. Use up to 63 letters, digits, dots, hyphens and underscores, "
            "starting with a letter or digit"
        )
    if name.lower() == "all":
        raise ValueError("'all' selects every unit, so it cannot be a name")
    return name


def check_text(text: str) -> str:
    if found := _UNPRINTABLE.search(text):
        raise ValueError(f"holds the control character {found[0]!a}")
    return text


def check_person(name: str) -> str:
    """Wider than a name, as an identity provider may use an e-mail address or a full name."""
    name = unicodedata.normalize("NFC", name.strip())
    if not (0 < len(name) <= 255 and name.isprintable() and name[0].isalnum()) or "/" in name:
        raise ValueError(f"{name[:80]!r} cannot name a person. Start with a letter or digit, and use no /")
    return name


def check_zone(zone: str) -> str:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{zone[:80]!r} is not a time zone. Use an IANA name like Europe/Berlin") from None
    return zone


def _check_key(key: str) -> str:
    if not _NAME.fullmatch(key):
        raise ValueError(f"{key[:80]!r} is not a key. Use letters, digits, dots, hyphens and underscores")
    return key


Name = Annotated[str, Field(json_schema_extra={"maxLength": 63}), AfterValidator(check_name)]
Key = Annotated[str, AfterValidator(_check_key)]
Text = Annotated[str, Field(max_length=255), AfterValidator(check_text)]
Person = Annotated[str, Field(max_length=255), AfterValidator(check_person)]
Zone = Annotated[str, AfterValidator(check_zone)]
