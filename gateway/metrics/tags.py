"""The series of those polled tags that `metrics.tags` asks for."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality
from gateway.metrics.text import escaped, family

_LIVE = (Quality.GOOD, Quality.UNCERTAIN)


@lru_cache(maxsize=16384)
def _label(tag: str, patterns: tuple[str, ...]) -> str | None:
    return escaped(tag) if any(fnmatchcase(tag, pattern) for pattern in patterns) else None


def tag_families(units: Sequence[Unit], patterns: tuple[str, ...]) -> Iterator[str]:
    values, qualities, times = [], [], []
    for unit in units if patterns else ():
        name, online, time, seconds = unit.name, unit.online, None, ""
        for one in unit.values.values():
            if (tag := _label(one.name, patterns)) is None:
                continue
            labels, value = f'{{unit="{name}",tag="{tag}"', one.value
            qualities.append(f'{labels},quality="{one.quality}"}} 1')
            if one.time:
                if one.time is not time:  # the tags of one poll share it
                    time, seconds = one.time, f"{one.time.timestamp():.3f}"
                times.append(f"{labels}}} {seconds}")
            if online and one.quality in _LIVE and isinstance(value, int | float):
                values.append(f"{labels}}} {+value}")  # the plus makes a number of a bool
    yield family("tag_value", "A polled tag's value, in its own unit of measure.", values)
    yield family("tag_quality", "A polled tag's present quality.", qualities)
    yield family("tag_read_timestamp_seconds", "When a polled tag was last read.", times)
