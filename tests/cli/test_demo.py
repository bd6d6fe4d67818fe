import asyncio
import json
import re
import signal
import subprocess

import httpx
import pytest

from tests.support import XMGW, clean_environment, xmgw

pytestmark = pytest.mark.lengthy


async def test_demo_tells_its_story_keeps_running_and_ignores_the_users_own_gateway(tmp_path):
    own = {"XMGW_DATA_DIR": str(tmp_path / "real"), "XMGW_HTTP__LISTEN": "127.0.0.1:0"}
    with subprocess.Popen(
        [*XMGW, "demo"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=clean_environment(**own),
    ) as demo:
        try:
            told = ""
            while "keeps running" not in told:
                line = await asyncio.to_thread(demo.stdout.readline)
                assert line, told
                told += line
            folder, metrics = (
                re.search(r"XMGW_DATA_DIR=(\S+)", told)[1],
                re.search(r"Metrics +(\S+)", told)[1],
            )
            rollouts = json.loads(xmgw("rollout", "list", "--json", env={"XMGW_DATA_DIR": folder}).stdout)
            assert "xmgw_unit_up" in httpx.get(metrics, trust_env=False).text
            demo.send_signal(signal.SIGINT)
            assert demo.wait(30) == 0
            assert "Traceback" not in told + demo.stdout.read()
        finally:
            demo.kill()

    counts = [rollout["counts"] for rollout in rollouts]
    assert counts == [{"deployed": 4}, {"rolled_back": 1, "skipped": 7}, {"deployed": 4}, {"deployed": 8}]
    assert {one["verified"] for one in rollouts[3]["deployments"]} == {"checksum", "read_back"}
    assert re.search(r"east-1 +XM-14-DT +127.0.0.1 +ok +run +pump-station@1", told)
    assert not (tmp_path / "real").exists()
