"""A lift station whose pump starts and stops at two levels that each unit supplies."""

LOGIC = """
Want = (Level > StartLevel OR Want) AND Level > StopLevel;
Pump = Want AND Auto;
IF RISING(Pump) THEN Starts = Starts + 1;
"""


def lift(kind="plain", *, logic="", tags="", more=""):
    """`start_level` is plain, retentive or online."""
    settings = f"""
[project]
name = "lift"
model = "XM-14-DT"

[parameters.start_level]
default = 180
min = 50
max = 400
{"online = true" * (kind == "online")}
[parameters.stop_level]
default = 60
min = 10
max = 300

[tags]
Auto = "I1:000.00"
Pump = "Q0:000.00"
Want = "F2:000"
Level = "W4:000"
StartLevel = {{ address = "W4:001", initial = "$start_level", retentive = {str(kind != "plain").lower()} }}
StopLevel = {{ address = "W4:002", initial = "$stop_level" }}
Starts = {{ address = "W4:004", type = "DWORD", retentive = true }}
{tags}
{more}
"""
    return {"project.toml": settings.encode(), "main.logic": (LOGIC + logic).encode()}


async def apply(plant, to=("all",), status=None, **options):
    """`param apply`, followed to its end."""
    answer = await plant.post("/parameters/apply", {"to": list(to), "soak": 0.1, **options}, status)
    return answer if status or options.get("dry_run") or not answer["id"] else await plant.settled(answer)


async def values_of(plant, unit, name="start_level"):
    """Wanted, held, live and the state."""
    [row] = await plant.get("/parameters", target=unit, name=name)
    return row["wanted"], row["held"], row["live"], row["state"]


async def want(plant, name, **values):
    return await plant.call("PATCH", f"/units/{name}", json={"parameters": values})
