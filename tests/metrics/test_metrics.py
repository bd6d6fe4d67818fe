"""/metrics, held to promtool and scraped by a real Prometheus with the files in deploy/."""

import json
import re
import subprocess
import time
from contextlib import asynccontextmanager, suppress

import httpx

from tests.metrics.scraping import figure, scrape
from tests.mosquitto import Mosquitto
from tests.programs import image_of, overflowing, small
from tests.support import ROOT, free_port, program, until

DEPLOY = ROOT / "deploy"
ALERTS = DEPLOY / "prometheus" / "alerts.yml"
DASHBOARD = DEPLOY / "grafana" / "dashboards" / "xm-fleet.json"
AWKWARD = 'Line "3" \\ Kühlung}'
LIVE = {"running", "faults", "scan_time_seconds", "clock_offset_seconds", "program_drifted"}


def promtool(*arguments, **options):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def names_in(text):
    return set(re.findall(r"\bxmgw_\w+", text))


def expression_of(target):
    """With Grafana's variables filled in."""
    return re.sub(r"\$(instance|unit)", ".+", target["expr"]).replace("$__rate_interval", "1m")


async def poll_tags(plant, *names):
    for name in names:
        await plant.post("/tags", {"target": "all", "name": name})


@asynccontextmanager
async def prometheus(plant, folder):
    """With the shipped configuration, but for the port and the intervals. Gives a function that queries."""
    config = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
    config = config.replace("127.0.0.1:8470", plant.url.partition("//")[2])
    (folder / "prometheus.yml").write_text(config.replace("15s", "500ms"))
    (folder / "alerts.yml").write_text(ALERTS.read_text())
    (folder / "xmgw.token").write_text(plant.token + "\n")
    address = f"127.0.0.1:{free_port()}"
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    server = subprocess.Popen([program("prometheus"), *options], cwd=folder, stderr=subprocess.DEVNULL)
    try:
        async with httpx.AsyncClient(base_url=f"http://{address}/api/v1", trust_env=False) as http:

            async def query(expression):
                assert server.poll() is None
                with suppress(httpx.TransportError):
                    reply = await http.get("/query", params={"query": expression})
                    assert reply.status_code in (200, 503), reply.text
                    return reply.is_success and reply.json()["data"]["result"]

            yield query
    finally:
        server.kill()
        server.wait()


async def test_offline_unit_loses_its_values_and_a_removed_one_vanishes(plant):
    (sim,) = await plant.running("press", labels={"line": AWKWARD, "hall": "2"})
    await poll_tags(plant, "Mark", "Idle", "Sum", "Absent")
    await until(lambda: figure(plant, "xmgw_unit_running", 1))
    assert "xmgw_tag" not in (await scrape(plant)).text

    await plant.start(metrics={"tags": ["M*", "Idle", "Absent"]})
    await until(lambda: figure(plant, "xmgw_tag_quality", 1, tag="Mark", quality="good"))
    online = await scrape(plant)
    assert online.value("xmgw_unit_up", unit="press") == 1
    assert online.value("xmgw_unit_label", key="line", value=AWKWARD) == 1
    assert online.value("xmgw_unit_program_revision", project="small") == 1
    assert (
        online.value("xmgw_rollouts", state="succeeded")
        == online.value("xmgw_deployments", state="deployed")
        == 1
    )
    assert [online.value("xmgw_tag_value", tag=tag) for tag in ("Mark", "Idle", "Sum", "Absent")] == [
        1,
        0,
        None,
        None,
    ]
    assert online.value("xmgw_tag_quality", tag="Absent", quality="bad") == 1
    assert online.names("press") >= {f"xmgw_unit_{name}" for name in LIVE}
    promtool("check", "metrics", input=online.text)

    sim.power_cut(60)
    await until(lambda: figure(plant, "xmgw_unit_up", 0))
    offline = await scrape(plant)
    assert not offline.names("press") & {"xmgw_tag_value", *(f"xmgw_unit_{name}" for name in LIVE)}
    last_seen = "xmgw_unit_last_seen_timestamp_seconds"
    assert online.value(last_seen) <= offline.value(last_seen) < time.time()
    assert offline.value("xmgw_tag_quality", tag="Mark", quality="stale") == 1
    assert offline.value("xmgw_units", health="offline") == 1 < offline.value("xmgw_unit_poll_errors_total")

    await plant.call("PATCH", "/units/press", json={"name": "stamp", "enabled": False})
    renamed = await scrape(plant)
    assert not renamed.names("press")
    assert (renamed.value("xmgw_unit_enabled", unit="stamp"), renamed.value("xmgw_unit_up")) == (0, None)
    await plant.call("DELETE", "/units/stamp")
    assert not (await scrape(plant)).names("stamp")


async def test_every_query_of_the_dashboard_finds_data_in_a_real_prometheus(idle_plant, tmp_path):
    dashboard = json.loads(DASHBOARD.read_text())
    async with Mosquitto(tmp_path) as broker:
        outputs = {"mqtt": {"url": broker.url}, "sparkplug": {"enabled": True}, "metrics": {"tags": ["*"]}}
        plant = await idle_plant.start(**outputs)
        async with prometheus(plant, tmp_path) as query:
            _, faulty, drifted, lost = await plant.running("a", "faulty", "drifted", "lost")
            await poll_tags(plant, "Mark")
            await plant.push(overflowing())
            await plant.roll_out(to=["a"])
            await plant.start_rollout(to=["a"], approval="start")
            faulty.trip_watchdog()
            drifted.hand_download(image_of(small(77), drifted))
            lost.power_cut(100)

            for alert in ("XmUnitOffline", "XmUnitFault", "XmProgramDrifted", "XmRolloutHalted"):
                await until(lambda alert=alert: query(f'ALERTS{{alertname="{alert}"}}'))
            for panel in dashboard["panels"]:
                for target in panel["targets"]:
                    assert await until(lambda target=target: query(expression_of(target))), panel["title"]
            # Always with `until`: on a busy machine a scrape times out, and empties every series for a while.
            (offline,) = await until(lambda: query('ALERTS{alertname="XmUnitOffline"}'))
            assert offline["metric"]["unit"] == "lost"

            never = {"name": "never", "host": "127.0.0.1", "model": "xLogic", "modbus_port": free_port()}
            await plant.post("/units", never)
            await until(lambda: query('xmgw_unit_up{unit="never"}'))
            (silent,) = (one for one in dashboard["panels"] if one["title"] == "Units that do not answer")
            rows = await until(lambda: query(expression_of(silent["targets"][0])))
            assert {row["metric"]["unit"]: float(row["value"][1]) > 0 for row in rows} == {
                "lost": True,
                "never": False,
            }

        scraped = await scrape(plant)
        await plant.stop()
    promtool("check", "metrics", input=scraped.text)
    assert scraped.value("xmgw_rollout_deployments", project="small", state="pending") == 1
    assert names_in(ALERTS.read_text() + DASHBOARD.read_text()) <= {one.name for one in scraped.samples}
    families = set(re.findall(r"# TYPE (\w+)", scraped.text))
    documented = names_in((ROOT / "docs/reference/metrics.md").read_text())
    assert {name for name in families if "_process_" not in name} <= documented


def test_each_alert_rule_passes_its_own_test():
    tests = ALERTS.with_name("alerts_test.yml")
    promtool("test", "rules", tests)
    assert set(re.findall(r"alert: (\w+)", ALERTS.read_text())) == set(
        re.findall(r"alertname: (\w+)", tests.read_text())
    )
