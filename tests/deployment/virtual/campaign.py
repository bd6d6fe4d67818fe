"""Runs seeds, with the gateway as it is or with one guard taken out."""

import tempfile
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

from structlog.testing import capture_logs

from gateway.clock import Moment
from gateway.deployment.journal import Journal
from gateway.deployment.record import Machine, Stop
from gateway.deployment.states import State
from tests.deployment.virtual.box import Box
from tests.deployment.virtual.episode import WRONGS, Episode, prepare

_write_until_stored = Journal.write_until_stored


async def _run_without_writing_first(journal, also=None, event=None):
    if journal.record.machine is Machine.RELEASED and journal.record.state is State.RUNNING and not also:
        return False
    return await _write_until_stored(journal, also, event)


def _trust_the_wall_clock(stop, clock, _unit_ahead):
    now = clock.moment()
    age = max(0.0, (now.wall - stop.at.wall).total_seconds())
    return replace(stop, at=Moment(stop.at.wall, now.boot, now.uptime - max(age, stop.counted)))


MUTATIONS = {
    "rule-10": lambda: mock.patch.object(Journal, "write_until_stored", _run_without_writing_first),
    "clock-guard": lambda: mock.patch.object(Stop, "after_interruption", _trust_the_wall_clock),
}


def run_seeds(seeds, without=None, *, tell=False, until=None):
    """The counts, and the seeds that failed. It ends early once `until` has been counted."""
    counts, failed = Counter(), []
    with ExitStack() as stack:
        box = stack.enter_context(closing(Box(Path(stack.enter_context(tempfile.TemporaryDirectory())))))
        stack.enter_context(box.in_memory())
        log = stack.enter_context(capture_logs())
        if without:
            stack.enter_context(MUTATIONS[without]())
        prepared = prepare(box)
        for seed in seeds:
            log.clear()
            episode = Episode(box, prepared, seed)
            found = episode.run()
            errors = [line for line in log if line["log_level"] == "error" and line.get("exc_info")]
            found["errors in the log"] = len(errors)
            counts.update(found)
            failed += [seed] * any(found[wrong] for wrong in WRONGS)
            if tell:
                print(*(f"{time:10.3f} {what}" for time, what in episode.world.story), *errors, sep="\n")
            if counts[until]:
                break
    return counts, failed
