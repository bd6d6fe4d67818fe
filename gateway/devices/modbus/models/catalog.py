"""The models that can be registered: the built-in profiles, a user's own, and each unit's options."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from types import MappingProxyType

from pydantic import ValidationError

from compiler.model.settings import Model
from gateway.devices.modbus.models.mcp4_map import link_rules
from gateway.devices.modbus.models.notation import Family, Notation
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.models.profile_reader import MAX_PROFILE_BYTES, explain, read_profile, tuned
from gateway.devices.modbus.models.profile_schema import PAUSES, Tuning
from gateway.devices.modbus.models.xlogic_map import SERIES, UNSTATED, cpu_points
from gateway.devices.modbus.reading.reader import Limits
from gateway.devices.protocols import Tag
from gateway.errors import Invalid

__all__ = [
    "BUILT_IN",
    "Profile",
    "check_options",
    "find_profile",
    "load_profiles",
    "parse_profile",
    "with_options",
]


def _packaged(family: Family) -> Profile:
    name = f"{family}.toml"
    data = (files("gateway.devices.modbus.models") / "built_in" / name).read_text("utf-8")
    return read_profile(data, name, lambda _: Profile("", notation=Notation(family)), lambda _: None)


def _built_in() -> Iterator[Profile]:
    yield _packaged(Family.MCP4)
    xlogic = _packaged(Family.XLOGIC)
    for series in (UNSTATED, *SERIES):
        notation = replace(xlogic.notation, series=series)
        tags = tuple(Tag(name, notation.point(name)) for name in cpu_points(series))
        description = xlogic.description if series is UNSTATED else f"Rievtech xLogic {series.name}"
        yield replace(xlogic, name=series.name, description=description, notation=notation, tags=tags)


BUILT_IN: Mapping[str, Profile] = MappingProxyType({profile.name: profile for profile in _built_in()})


def _plain(model: str) -> str:
    return re.sub(r"[\s_-]", "", model).upper()


def find_profile(model: str, profiles: Mapping[str, Profile] = BUILT_IN) -> Profile | None:
    """Ignores case, hyphens and underscores."""
    plain = _plain(model)
    return profiles.get(model) or next((p for name, p in profiles.items() if _plain(name) == plain), None)


def parse_profile(data: str | bytes, file_name: str) -> Profile:
    """A user's profile. Raises Invalid, with the line and cause of everything that is wrong."""
    return read_profile(data, file_name, _base, _check_name)


def _base(model: str | None) -> Profile:
    base = Profile("") if model is None else find_profile(model)
    if base is None:
        raise ValueError(f"there is no built-in model {model!r}. Use one of {', '.join(BUILT_IN)}")
    return base


def _check_name(name: str) -> None:
    if find_profile(name) or _plain(name) in map(_plain, Model):
        raise ValueError(f"{name} is a built-in model. Choose another name")


def load_profiles(folder: Path) -> dict[str, Profile]:
    """The user's profiles in a folder, by name. A folder that does not exist holds none."""
    profiles: dict[str, Profile] = {}
    origins: dict[str, Path] = {}
    try:
        for path in sorted(Path(folder).iterdir()) if Path(folder).exists() else ():
            if path.suffix.lower() != ".toml" or path.name.startswith((".", "~")) or not path.is_file():
                continue
            with path.open("rb") as file:
                profile = parse_profile(file.read(MAX_PROFILE_BYTES + 1), str(path))
            if (other := origins.setdefault(_plain(profile.name), path)) != path:
                raise Invalid(f"{path}: {other.name} is named {profile.name} too. Give one another name")
            profiles[profile.name] = profile
    except OSError as error:
        raise Invalid(f"{error.filename}: {error.strerror}") from None
    return profiles


def check_options(profile: Profile, options: Mapping[str, str]) -> None:
    """Raises Invalid."""
    with_options(profile, options)


def paced(options: Mapping[str, str]) -> Limits:
    """For an XM unit that is polled over Modbus, to which no other option applies. Raises Invalid."""
    return with_options(Profile(""), {key: options[key] for key in PAUSES if key in options}).limits


def with_options(profile: Profile, options: Mapping[str, str]) -> Profile:
    """The profile as it applies to one unit. Raises Invalid."""
    if not options:
        return profile
    known = [*Tuning.model_fields, *(["links"] if profile.family is Family.MCP4 else [])]
    for key in options:
        if key not in known:
            raise Invalid(f"{profile.name} has no option {key[:80]!r}. Use {', '.join(known)}")
    option = "heartbeat"
    try:
        profile = tuned(profile, Tuning.model_validate({k: v for k, v in options.items() if k != "links"}))
        option = "links"
        profile = replace(profile, rules=profile.rules + link_rules(options.get("links", "")))
        option = "address_offset"
        profile.check_offset()
    except ValidationError as error:
        problem = error.errors()[0]
        raise Invalid(f"option {problem['loc'][0]}: {explain(problem)}") from None
    except ValueError as error:
        raise Invalid(f"option {option}: {error}") from None
    return profile
