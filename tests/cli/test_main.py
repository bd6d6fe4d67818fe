import asyncio
import shlex
import subprocess

import pytest

from gateway.cli.client import connect
from gateway.errors import Unauthenticated
from tests.support import XMGW, clean_environment, program, xmgw

HEAVY = {"fastapi", "httpx", "lark", "pydantic_settings", "sqlalchemy"}


@pytest.mark.parametrize(
    ("arguments", "environment"),
    [(["--help"], {}), ([], {"_XMGW_COMPLETE": "complete_bash", "COMP_WORDS": "xmgw ", "COMP_CWORD": "1"})],
)
def test_listing_the_commands_imports_none_of_them(arguments, environment):
    listed = xmgw(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1", **environment})
    imported = {line.rpartition("|")[2].strip() for line in listed.stderr.splitlines()}
    assert "rollout" in listed.stdout
    assert "typer" in imported
    assert not imported & HEAVY


def test_misspelt_command_is_wrong_usage_and_gets_a_hint():
    refused = xmgw("tokens")
    assert (refused.returncode, "Did you mean 'token'" in refused.stderr) == (2, True)


async def test_bash_completes_commands_options_and_names(plant):
    script = """
        eval "$(_XMGW_COMPLETE=source_bash "$XMGW")"
        offer() { COMP_WORDS=(xmgw "$@"); COMP_CWORD=$#; _xmgw_completion "$XMGW"; echo "${COMPREPLY[@]}"; }
        offer tok; offer token create --ro; offer token revoke a
    """
    launcher = plant.data_dir / "xmgw"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join(XMGW)} "$@"\n')
    launcher.chmod(0o700)
    environment = clean_environment(XMGW=str(launcher), XMGW_DATA_DIR=str(plant.data_dir))
    offered = await asyncio.to_thread(
        subprocess.check_output, [program("bash"), "-c", script], env=environment, text=True
    )
    assert offered.splitlines() == ["token", "--role", "admin"]


def test_local_admin_token_is_not_offered_to_another_host(tmp_path, monkeypatch):
    (tmp_path / "admin.token").write_text("xmgw_local\n")
    monkeypatch.delenv("XMGW_TOKEN", raising=False)
    monkeypatch.setenv("XMGW_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("XMGW_URL", "https://gateway.example")
    with pytest.raises(Unauthenticated, match="is not sent elsewhere"):
        connect.__wrapped__()  # which makes a client, and sends nothing
