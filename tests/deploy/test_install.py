"""deploy/install.sh, offline and into a scratch root."""

import os
import shutil
import stat
import subprocess
import sys

import pytest

from tests.deploy.wheels import PROJECT, write_gateway, write_this_release
from tests.support import ROOT, clean_environment

pytestmark = pytest.mark.lengthy


@pytest.fixture
def wheelhouse(tmp_path):
    (tmp_path / "wheels").mkdir()
    return tmp_path / "wheels"


@pytest.fixture
def root(tmp_path):
    return tmp_path / "root"


@pytest.fixture
def install(root, wheelhouse, tmp_path):
    # The real one would wait for all that other tests have written to this disk.
    (tmp_path / "sync").symlink_to(shutil.which("true"))
    # The machine's own pip settings may name other wheels. Compiling every package would take long.
    environment = {name: value for name, value in clean_environment().items() if not name.startswith("PIP_")}
    environment |= {
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_COMPILE": "0",
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
    }

    def run():
        options = ["--root", root, "--wheelhouse", wheelhouse, "--python", sys.executable]
        return subprocess.run(
            [ROOT / "deploy/install.sh", *options], env=environment, capture_output=True, text=True
        )

    return run


def installed_version(root):
    return subprocess.check_output([root / "usr/local/bin/xmgw", "--version"], text=True).strip()


def snapshot(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*") if not path.is_dir()}


def tiny_release(wheelhouse, version, serve=b""):
    files = {"gateway/cli/main.py": f"def main(): print('xmgw {version}')".encode()}
    write_gateway(wheelhouse, version, files | {"gateway/cli/serve.py": serve})


def test_this_release_installs_from_a_wheelhouse(install, root, wheelhouse):
    write_this_release(wheelhouse)

    done = install()

    assert done.returncode == 0, done.stderr
    assert installed_version(root) == f"xmgw {PROJECT['version']}"
    assert stat.S_IMODE((root / "var/lib/xm-gateway").stat().st_mode) == 0o700
    assert stat.S_IMODE((root / "etc/xm-gateway/gateway.toml").stat().st_mode) == 0o640
    assert "complete " in (root / "usr/local/share/bash-completion/completions/xmgw").read_text()
    service = (root / "etc/systemd/system/xm-gateway.service").read_text()
    assert (root / service.partition("ExecStart=/")[2].split()[0]).is_file()
    assert (root / "etc/systemd/system/xm-gateway-backup.timer").is_file()


def test_repeat_changes_nothing_and_an_upgrade_keeps_settings_data_and_the_way_back(
    install, root, wheelhouse
):
    refused = install()
    assert refused.returncode == 1 and "exactly one xm_gateway wheel" in refused.stderr and not root.exists()

    tiny_release(wheelhouse, "1.0")
    assert install().returncode == 0
    own_files = [root / "etc/xm-gateway/gateway.toml", root / "var/lib/xm-gateway/gateway.db"]
    for file in own_files:
        file.write_text("# ours")
    before = snapshot(root)

    assert "already installed" in install().stdout and snapshot(root) == before

    tiny_release(wheelhouse, "1.1", b"import a_missing_module")
    broken = install()
    assert broken.returncode == 1 and "does not start. Nothing was changed" in broken.stderr
    assert snapshot(root) == before

    (root / "opt/xm-gateway/releases/0.9-ancient").mkdir()
    tiny_release(wheelhouse, "1.2")
    assert install().returncode == 0
    assert installed_version(root) == "xmgw 1.2"
    assert (root / "opt/xm-gateway/previous").readlink().name.startswith("1.0-")
    assert len(list((root / "opt/xm-gateway/releases").iterdir())) == 2
    assert [file.read_text() for file in own_files] == ["# ours"] * 2
