"""Log lines for a terminal, for journald, or as JSON."""

import json
import logging
import os
import sys
from typing import TextIO

import structlog
from structlog.typing import EventDict, Processor

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
# These log every retry and every request; we log an outage once ourselves.
_NOISY = ("tftpy", "pymodbus", "apscheduler", "alembic", "httpx", "httpcore", "amqtt", "transitions", "mqtt")


def _field(key: str, value: object) -> str:
    text = str(value)
    plain = text and not any(mark in text for mark in ' "=')
    return f"{key}={text if plain else json.dumps(text, ensure_ascii=False)}"


def _goes_to_journal() -> bool:
    """A shell that a service started inherits the variable, but writes elsewhere."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _line(_logger: object, _name: str, entry: EventDict) -> str:
    level, time, trace = entry.pop("level"), entry.pop("time", None), entry.pop("exception", None)
    text = " ".join([str(entry.pop("event")), *(_field(key, value) for key, value in entry.items())])
    # One entry stays one line, whatever a name or a device's reply holds.
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    start = f"{time} {level:<7} " if time else f"<{_PRIORITIES.get(level, 7)}>"
    # journald gives each line of a traceback its own priority.
    return "\n".join([start + text, *(("" if time else start) + line for line in (trace or "").splitlines())])


def configure_logs(level: str = "info", as_json: bool = False, stream: TextIO | None = None) -> None:
    shared: list[Processor] = [structlog.stdlib.add_log_level, structlog.processors.format_exc_info]
    # journald stamps each line itself, and reads its priority from a prefix.
    if as_json or stream or not _goes_to_journal():
        shared.append(structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ", key="time"))
    formatter = structlog.stdlib.ProcessorFormatter
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *shared, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    render: Processor = structlog.processors.JSONRenderer() if as_json else _line
    handler = logging.StreamHandler(stream or sys.stderr)
    handler.setFormatter(
        formatter(foreign_pre_chain=shared, processors=[formatter.remove_processors_meta, render])
    )
    logging.basicConfig(handlers=[handler], level=1 if level == "trace" else level.upper(), force=True)
    for name in _NOISY:
        logging.getLogger(name).setLevel(logging.CRITICAL)
