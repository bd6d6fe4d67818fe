"""The series of each unit that this gateway holds. What is unknown has no series."""

from collections import Counter
from collections.abc import Iterator, Sequence

from gateway.devices.protocols import Mode
from gateway.fleet.documents import pending_of
from gateway.fleet.needs import Basics
from gateway.fleet.parameters.live import live_values, value_drift
from gateway.fleet.unit import DEPLOYING, Health, ProgramState, Unit
from gateway.metrics.text import escaped, family

# These change only with the signal `state`, so they are written once for each change.
_STEADY = {
    "unit_info": "The unit's model.",
    "unit_label": "One of the unit's labels.",
    "unit_enabled": "Whether the unit is to be polled.",
    "unit_up": "Whether the unit answers its polls.",
    "unit_health": "The unit's present health.",
    "unit_running": "Whether the unit is in run, and not in stop.",
    "unit_deploying": "Whether a deployment is under way on the unit.",
    "unit_stranded": "Whether a deployment left the unit without a proven program.",
    "unit_faults": "How many faults the unit has, of any severity.",
    "unit_fault": "A fault that the unit has now.",
    "unit_program_state": "How the unit's program compares with its baseline.",
    "unit_program_drifted": "Whether the unit holds another program than its baseline.",
    "unit_program_revision": "The revision of the unit's baseline.",
    "unit_pending": "How many differences there are between what is wanted of the unit and what it holds.",
    "unit_values_drifted": "How many of the unit's set points were changed at the machine.",
}


def _steady_series(unit: Unit) -> Iterator[tuple[str, str, int]]:
    """Family, further labels and value."""
    config, state = unit.config, unit.program_state
    yield "unit_info", f',model="{escaped(config.model)}"', 1
    for key, value in config.labels.items():
        yield "unit_label", f',key="{key}",value="{escaped(value)}"', 1
    yield "unit_enabled", "", config.enabled
    if config.enabled:
        yield "unit_up", "", unit.online
    yield "unit_health", f',health="{unit.health}"', 1
    if unit.mode is not Mode.UNKNOWN:
        yield "unit_running", "", unit.mode is Mode.RUN
    if unit.online:
        yield "unit_faults", "", len(unit.faults)
    for code, severity in {fault.code: fault.severity for fault in unit.faults}.items():
        yield "unit_fault", f',code="{escaped(code)}",severity="{severity}"', 1
    if unit.is_xm:
        yield "unit_deploying", "", unit.activity == DEPLOYING
        yield "unit_stranded", "", unit.program.stranded is not None
        yield "unit_pending", "", len(pending_of(unit))
        yield "unit_program_state", f',state="{state}"', 1
    if state is not ProgramState.UNKNOWN:
        yield "unit_program_drifted", "", state is ProgramState.DRIFTED
    if live_values(unit):
        yield "unit_values_drifted", "", len(value_drift(unit))
    if baseline := unit.program.baseline:
        yield "unit_program_revision", f',project="{baseline.project}"', baseline.revision


class _Written:
    __slots__ = ("health", "label", "series")

    def __init__(self, unit: Unit) -> None:
        self.label, self.health = f'{{unit="{unit.name}"}} ', unit.health
        self.series: dict[str, str] = {}
        for name, labels, value in _steady_series(unit):
            line = f'{{unit="{unit.name}"{labels}}} {value:d}'
            self.series[name] = f"{self.series[name]}\nxmgw_{name}{line}" if name in self.series else line


class UnitSeries:
    def __init__(self, fleet: Basics) -> None:
        self._written: dict[int, _Written] = {}
        fleet.signals.state.connect(self._forget)
        fleet.signals.removed.connect(self._forget)

    def _forget(self, unit: Unit) -> None:
        self._written.pop(unit.id, None)

    def families(self, units: Sequence[Unit]) -> Iterator[str]:
        for unit in units:
            if unit.id not in self._written:
                self._written[unit.id] = _Written(unit)
        written = [self._written[unit.id] for unit in units]
        tally = Counter(one.health for one in written)
        yield family("units", "Units by health.", [f'{{health="{one}"}} {tally[one]}' for one in Health])
        for name, meaning in _STEADY.items():
            yield family(name, meaning, [line for one in written if (line := one.series.get(name))])

        labelled = [(one.label, unit) for one, unit in zip(written, units, strict=True)]
        online = [(label, unit, unit.reading) for label, unit in labelled if unit.reading]
        yield family(
            "unit_last_seen_timestamp_seconds",
            "When the unit last answered.",
            [f"{label}{unit.read_at.timestamp():.3f}" for label, unit in labelled if unit.read_at],
        )
        yield family(
            "unit_poll_errors_total",
            "Polls of the unit that failed.",
            [f"{label}{unit.poll_errors}" for label, unit in labelled],
        )
        yield family(
            "unit_poll_latency_seconds",
            "How long the unit's last poll took.",
            [f"{label}{unit.latency:.6f}" for label, unit, _ in online if unit.latency is not None],
        )
        yield family(
            "unit_scan_time_seconds",
            "The scan time that the unit reports.",
            [f"{label}{read.scan_time}" for label, _, read in online if read.scan_time is not None],
        )
        yield family(
            "unit_clock_offset_seconds",
            "How far the unit's clock is ahead of the gateway's.",
            [f"{label}{unit.clock_offset}" for label, unit, _ in online if unit.clock_offset is not None],
        )
