"""How long `xmgw plan` takes for a large fleet: `python -m tests.bench.folder`.

It goes through the real `xmgw`, to a real `xmgw serve`. The units belong to a site that no gateway holds, so
none is polled: the comparison reads the database, and asks no unit.
"""

import asyncio
import json
import sys
import tempfile
import time
from ipaddress import IPv4Address
from pathlib import Path

from tests.bench.rig import Figure
from tests.plant import ProcessPlant
from tests.programs import BOTH, example, write_files

UNITS, PROJECTS, TARGET = 5000, 20, 5.0
LINEAR = 4.5  # times as long, for four times the units


def fleet(units, remark=""):
    rows = (
        f"u{n:05},{IPv4Address('127.20.0.1') + n},{BOTH[n // PROJECTS % 2]},"
        f"elsewhere,l{n % PROJECTS},{1 + n % 12}"
        for n in range(units)
    )
    source = example("pump-station")
    source["project.toml"] = source["project.toml"].replace(b'"XM-14-DT"', str(BOTH).encode(), 1)
    source["Levels.logic"] += remark.encode()
    text = 'units = "units.csv"\n[projects]\n' + "".join(f'p{n} = "p{n}"\n' for n in range(PROJECTS))
    for n in range(PROJECTS):
        text += f'[[assign]]\nto = "line=l{n}"\nproject = "p{n}"\napproval = "start"\n'
    text += '[[window]]\nwindow = "sat,sun 22:00-04:00 Europe/Berlin"\n'
    projects = {f"p{n}/{name}": data for n in range(PROJECTS) for name, data in source.items()}
    header = "name,host,model,site,label.line,param.exercise_hours"
    return {"fleet.toml": text, "units.csv": "\n".join((header, *rows)), **projects}


async def timed(plant, *arguments):
    began = time.monotonic()
    done = await plant.cli(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), time.monotonic() - began


async def measure(folder, units):
    files, seconds = write_files(folder / "fleet", fleet(units)), {}
    async with ProcessPlant(folder) as plant:
        await plant.start()
        plan, seconds["plan, everything new"] = await timed(plant, "plan", files)
        assert sum(len(one["units"]) for one in plan["rollouts"]) == units
        plan, seconds["apply"] = await timed(plant, "apply", files)
        assert len(plan["rollouts"]) == PROJECTS
        plan, seconds["plan, nothing to do"] = await timed(plant, "plan", files)
        assert plan["empty"]
        for rollout in plan["waiting"]:
            await plant.post(f"/rollouts/{rollout['id']}/cancel")
        write_files(files, fleet(units, "\n# changed\n"))
        plan, seconds["plan, every project changed"] = await timed(plant, "plan", files)
        assert len(plan["diffs"]) == len(plan["rollouts"]) == PROJECTS
    return seconds


async def main():
    with tempfile.TemporaryDirectory(prefix="xmgw-bench-") as folder:
        small, large = [await measure(Path(folder) / str(units), units) for units in (UNITS // 4, UNITS)]
    figures = []
    for name, seconds in large.items():
        judged = name.startswith("plan")
        figures.append(
            Figure(f"{name}: {UNITS} units, {PROJECTS} projects", seconds, "s", TARGET if judged else None)
        )
        figures.append(Figure("  against a quarter of the units", seconds / small[name], "times", LINEAR))
    print(*figures, sep="\n")
    return any(figure.missed for figure in figures)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
