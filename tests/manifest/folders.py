"""A fleet folder around a test's simulated units."""

from compiler.readers.source import pack_source
from tests.programs import for_both

LIMIT = {
    "tags": 'Limit = { address = "W4:005", initial = "$limit" }',
    "logic": "Sum = Limit;",
    "more": "[parameters.limit]\ndefault = 10\nmax = 400",
}
FLEET = """units = "units.csv"

[projects]
small = "projects/small"

[[assign]]
to = "area=east"
project = "small"
soak = 0
mode = "run"
"""


def folder(sims, mark=1, more="", limits=None, source=None):
    rows = [
        f"{s.name},{s.host},{s.model},{s.port},{s.tftp_port},{s.modbus_port},east,"
        f"{(limits or {}).get(s.name, '')}"
        for s in sims
    ]
    header = "name,host,model,port,tftp_port,modbus_port,label.area,param.limit"
    project = {f"projects/small/{name}": data for name, data in (source or for_both(mark, **LIMIT)).items()}
    return {
        "fleet.toml": (FLEET + more).encode(),
        "units.csv": "\n".join((header, *rows)).encode(),
        **project,
    }


async def send(plant, action, files, status=None, **params):
    return await plant.call("POST", f"/folder/{action}", status, content=pack_source(files), params=params)


async def applied(plant, files, **params):
    """The plan, once its rollouts have ended."""
    plan = await send(plant, "apply", files, **params)
    for rollout in plan["rollouts"]:
        rollout["ended"] = await plant.settled(rollout)
    return plan


def changes(plan, key="changes"):
    return {(one["action"], one["kind"], one["name"]) for one in plan[key]}


def held_back(plan):
    return {one["unit"]: one["reason"] for one in plan["held_back"]}
