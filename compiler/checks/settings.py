"""Checks on timing, ports and I/O modules."""

from collections import Counter

from compiler.codes.ccode.current import completed_modules
from compiler.model.addresses import Address
from compiler.model.diagnostics import CompileError, Place, Report
from compiler.model.limits import LIMITS
from compiler.model.modules import LARGEST_FILTER, MAX_EXPANSIONS, Module, channel_counts
from compiler.model.settings import BAUD_RATES, Settings, default_settings

_ADVISED_CHANNELS = 128
_MOST_OF_A_KIND = 255


def check_range(key: str, value: float, place: Place | None, report: Report) -> None:
    low, high = LIMITS[key]
    if not low <= value <= high:
        report.error(
            "out-of-range", f"{key.replace('.*', '')} is {value}; it must be from {low} to {high}", place
        )


def check_ranges(table: str, item: object, place: Place | None, report: Report) -> None:
    for key in LIMITS:
        if key.startswith(f"{table}."):
            check_range(key, getattr(item, key.rpartition(".")[2]), place, report)


def _check_channels(module: Module, report: Report) -> bool:
    """True if it has just the channels of its kind."""
    kind, labels = module.kind, Counter(channel.label.upper() for channel in module.channels)
    wrong = [label for label in kind.labels if not labels[label]]
    wrong += [
        label
        for label, count in labels.items()
        if count > 1 or label not in kind.labels + kind.diagnostic_labels
    ]
    for channel in module.channels:
        area = "I1" if channel.kind[1] == "I" or channel.is_diagnostic else "Q0"
        bit = channel.kind[0] == "D" or channel.is_diagnostic
        if (channel.address.area, channel.address.is_bit) != (area, bit):
            message = f"{channel.label} of {module.name} must be a {'bit' if bit else 'word'} of {area}"
            report.error("module-channels", f"{message}, not {channel.address}", module.place)
        if not 0 <= channel.filter <= LARGEST_FILTER:
            message = f"an input filter is 1 to {LARGEST_FILTER}, or 0 for none, not {channel.filter}"
            report.error("out-of-range", message, module.place)
    if wrong:
        message = f"channels of {module.name} are missing, unknown or listed twice: {', '.join(wrong)}"
        report.error("module-channels", message, module.place)
    return not wrong


def _check_modules(settings: Settings, report: Report) -> None:
    whole = [_check_channels(module, report) for module in (settings.on_board, *settings.expansions)]
    fixed = default_settings(settings.model).on_board
    for channel in settings.on_board.channels:
        if (own := fixed.channel(channel.label)) and own.address != channel.address and not own.is_diagnostic:
            message = f"{channel.label} of the unit is always at {own.address}, not {channel.address}"
            report.error("module-channels", message, settings.on_board.place)
    if len(settings.expansions) > MAX_EXPANSIONS:
        message = f"a unit takes {MAX_EXPANSIONS} expansions, not {len(settings.expansions)}"
        report.error("too-many", message, settings.expansions[MAX_EXPANSIONS].place)
    owners: dict[Address, str] = {}
    for module in settings.modules:
        for channel in module.channels:
            name = f"{channel.label} of {module.name}"
            if other := owners.get(channel.address):
                message = f"{name} shares {channel.address} with {other}; move one of them"
                report.error("address-clash", message, module.place)
                break
            owners[channel.address] = name
    counts = channel_counts(settings.modules, settings.remote_counts)
    if sum(counts) > _ADVISED_CHANNELS:
        note = report.error if max(counts) > _MOST_OF_A_KIND else report.warning
        note(
            "too-many",
            f"there are {sum(counts)} channels; the vendor's tool allows about {_ADVISED_CHANNELS}",
        )
    try:
        if all(whole):
            completed_modules(settings)
    except CompileError as error:
        # The srs dialect can still carry it.
        for found in error.diagnostics:
            report.warning(found.code, found.message, found.place)


def check_settings(settings: Settings, report: Report) -> None:
    task, serial = settings.task, settings.serial
    check_range("network.port", settings.ethernet_port, None, report)
    check_ranges("task", task, task.place, report)
    check_ranges("serial", serial, serial.place, report)
    if task.watchdog and task.watchdog_ms >= task.cycle_ms:
        message = f"the watchdog's {task.watchdog_ms} ms must be less than the cycle's {task.cycle_ms} ms"
        report.error("out-of-range", message, task.place)
    if serial.baud not in BAUD_RATES:
        message = f"serial.baud is {serial.baud}; use one of {', '.join(map(str, BAUD_RATES))}"
        report.error("out-of-range", message, serial.place)
    if serial.slave_id and settings.modbus_rtu:
        message = (
            "the RS-485 port is a master or a slave, never both; remove the slave id or the RTU requests"
        )
        report.error("master-and-slave", message, serial.place)
    _check_modules(settings, report)
