from tests.api.operations import WINDOW, operations
from tests.programs import small

# back_up_units finds no archive on this unit, and the others never change anything.
NO_CHANGE = {"diff_source", "plan_folder", "back_up_units", "export_selection"}
NO_CHANGE |= {"apply_parameters", "accept_live_values"}  # its project has no parameters
# After these the unit is held, restarting, disabled or gone.
LAST = ["start_rollout", "pause_rollout", "resume_rollout", "cancel_rollout", "approve_rollout"]
LAST += ["change_address", "restore_unit", "reset_unit", "import_inventory", "remove_unit"]


async def test_every_route_that_can_change_something_leaves_an_entry_whatever_its_outcome(idle_plant):
    plant = await idle_plant.start(forcing={"enabled": True})
    await plant.running("press")
    await plant.post("/schedules", {"name": "press", "project": "small", "to": ["press"], "window": WINDOW})
    await plant.post("/tokens", {"name": "press", "role": "viewer"})
    await plant.push(small(3))
    changes = [one for one in operations() if one.method != "GET" and one.roles and one.name not in NO_CHANGE]
    changes.sort(key=lambda one: (LAST.index(one.name) if one.name in LAST else -1, one.method == "DELETE"))

    async def latest():
        return (await plant.get("/audit", actor="admin", limit=1))[0]

    silent = []
    for operation in changes:
        before = await latest()
        reply = await plant.http.request(**operation.request("press", 2 if operation.name in LAST else 1))
        entry = await latest()
        if entry == before or (reply.is_error and entry["outcome"] == "done"):
            silent.append(operation.name)
    assert not silent
