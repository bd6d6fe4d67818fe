"""Holds the gateway's record of a deployment against what the simulated unit really has."""

from compiler.codes.image import Image
from tests.support import until


def digest_held(sim):
    files = list(sim.files.values())
    return Image(*files, sim.model, "current", False, None).digest if len(files) == 3 else None


async def disagreement(plant, sim, deployment, before):
    """None if the record is right. `before` is the digest that the unit held, or None if it was stranded."""
    state = deployment["state"]
    unit = await plant.unit_with(sim.name, online=True, activity=None)
    if state == "stranded" or (before is None and state == "failed"):
        try:
            await until(lambda: not sim.running, 10)
        except AssertionError:
            return "stranded, and running"
        alarmed = "stranded" in [fault["code"] for fault in unit["faults"]]
        return None if alarmed and unit["program"]["state"] != "in_sync" else f"stranded, but shown as {unit}"
    expected = {
        "deployed": deployment["image_sha256"],
        "rolled_back": before or deployment["previous_sha256"],
    }.get(state, before)
    if sim.mixed or digest_held(sim) != expected:
        return f"recorded as {state}, but it holds {'a mixed' if sim.mixed else 'another'} program"
    if unit["program"]["sha256"] != expected or unit["program"]["stranded"]:
        return f"it holds {expected}, but is shown with {unit['program']}"
    try:
        await plant.unit_with(sim.name, state="in_sync")
    except AssertionError as error:
        return str(error)
    return None


def on_reaching(sim, steps, action, *, after=False):
    """Call `action(step)` once, when the unit has seen these steps in this order."""
    left = list(steps)

    def hook(step):
        if left and step == left[0]:
            left.pop(0)
            if not left:
                action(step)

    setattr(sim.steps, "after" if after else "before", hook)
    return left


async def interrupt(plant, *places):
    """Hold each unit in a step, and end the gateway's work there with no chance to tidy up."""
    await until(lambda: not any(places))
    await plant.services.rollouts.engine._tasks.cancel()
    await plant.stop()
    for sim in plant.sims.values():
        sim.faults.clear()


def hold(sim, *steps, after=False):
    return on_reaching(sim, steps, lambda _: setattr(sim.faults, "silent", True), after=after)
