"""The systemd units, as systemd itself reads them, and the files that the containers are given."""

import re
import shutil
import subprocess

import pytest
import yaml

from gateway.settings import load_settings
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_systemd_finds_nothing_wrong_in_the_units(tmp_path):
    for unit in (ROOT / "systemd").iterdir():
        # It insists on the program being there.
        text = unit.read_text().replace("/opt/xm-gateway/current/bin/xmgw", shutil.which("true"))
        (tmp_path / unit.name).write_text(text)

    verdict = analyze("verify", "--man=no", *tmp_path.iterdir())

    assert verdict.returncode == 0 and "xm-gateway" not in verdict.stdout + verdict.stderr, verdict


@pytest.mark.parametrize("name", ["xm-gateway.service", "xm-gateway-backup.service"])
def test_exposure_is_under_the_limit(name):
    report = analyze("security", "--offline=true", ROOT / "systemd" / name)

    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", report.stdout)[1]) < 2.5


def test_compose_file_names_only_files_and_settings_that_exist(monkeypatch):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounted = [volume.partition(":")[0] for service in services.values() for volume in service["volumes"]]
    copied = re.findall(r"^COPY (?!--)(.+) \S+$", (DEPLOY / "Containerfile").read_text(), re.MULTILINE)
    wanted = [DEPLOY / name for name in mounted if name.startswith(".")]
    wanted += [ROOT / name for name in " ".join(copied).split()]
    for name, value in services["gateway"]["environment"].items():
        monkeypatch.setenv(name, value)

    assert len(wanted) == 10 and [path for path in wanted if not path.exists()] == []
    assert load_settings(DEPLOY / "gateway.toml").mqtt.url
