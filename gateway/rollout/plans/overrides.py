"""The safeguards that a rollout sets aside. Every view of a plan shows them first."""

from gateway.deployment.options import StoredOptions
from gateway.rollout.plans.document import Override

_FLAGS = {
    "ignore_windows": "standing windows and blackout dates do not hold",
    "allow_no_rollback": "a program that cannot be restored may be overwritten",
    "allow_retain_change": "a retained value may pass to another tag",
    "allow_shared_mqtt": "several units may get the same MQTT identity",
}
_MODES = {"run": "machines that stand are STARTED", "stop": "machines are left stopped"}


def overrides_of(orders: StoredOptions) -> list[Override]:
    found = {}
    if orders.emergency:
        found["emergency"] = f"--emergency: no approval and no window holds it back ({orders.emergency})"
    for name, value in orders:
        if name.startswith(("allow_", "ignore_")) and value:
            found[name] = ": ".join(filter(None, (f"--{name.replace('_', '-')}", _FLAGS.get(name))))
    if orders.mode != "keep":
        found["mode"] = f"--mode {orders.mode}: {_MODES[orders.mode]}"
    if new := orders.new_address:
        parts = (f"{name} {value}" for name, value in new if value and name != "address")
        found["new_address"] = ", ".join((f"the unit gets the new address {new.address}", *parts))
    if spare := orders.spare:
        found["spare"] = f"the device {spare.mac}, now at {spare.host}, takes the place of {spare.old_mac}"
    if orders.on_failure == "continue":
        found["on_failure"] = "--on-failure continue: it goes on, however many units fail"
    elif str(orders.tolerate) != "0":
        found["tolerate"] = f"--tolerate {orders.tolerate}: it goes on after that many failures"
    return [{"name": name, "text": text} for name, text in found.items()]
