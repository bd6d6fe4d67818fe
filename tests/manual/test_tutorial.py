"""The tutorial's commands, typed into one shell, must print what the page says they print."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.support import ROOT, XMGW, clean_environment

PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
STATUS = "exit status "


@contextmanager
def terminal(command, folder):
    shim = folder / ".venv" / "bin" / "activate"
    shim.parent.mkdir(parents=True, exist_ok=True)
    shim.with_name("xmgw").write_text(f'#!/bin/sh\nexec {shlex.join(XMGW)} "$@"\n')
    shim.with_name("xmgw").chmod(0o755)
    shim.write_text(f"PATH={shlex.quote(str(shim.parent))}:$PATH\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    environment = clean_environment(TMPDIR=str(folder), XMGW_HTTP__LISTEN="127.0.0.1:0", PYTHONPATH=str(ROOT))
    with subprocess.Popen(
        command, **pipes, text=True, bufsize=1, cwd=folder, env=environment, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def read_until(process, words):
    printed = ""
    while words not in printed:
        line = process.stdout.readline()
        assert line, printed
        printed += line
    return printed


def type_in(shell, command):
    if command.endswith("&"):
        print(command, file=shell.stdin)
        return read_until(shell, "Ctrl-C")
    print(f"{command}\necho {STATUS}$?", file=shell.stdin)
    printed, _, status = read_until(shell, STATUS).partition(STATUS)
    assert int(status) == command.endswith("# fails"), f"{command}\n{printed}"
    return printed


def assert_shown(expected, printed):
    """`...` stands for any text within a line, and the width of a gap does not matter."""
    for line in expected.splitlines():
        pattern = ".*".join(" +".join(map(re.escape, re.split(" +", part))) for part in line.split("..."))
        assert re.search(pattern, printed), f"{line}\nis not in\n{printed}"


@pytest.mark.lengthy
@pytest.mark.timeout(600)
def test_newcomer_gets_from_the_demo_to_a_rollout_and_a_rollback(tmp_path):
    first, *blocks = re.findall(r"^```(sh|text)\n(.*?)^```", PAGE, re.M | re.S)
    # Make would install packages first, so the test runs what its recipe then runs.
    assert first == ("sh", "make demo\n")
    assert "\n\t$(BIN)/xmgw demo $(ARGS)\n" in (ROOT / "Makefile").read_text()

    with terminal([*XMGW, "demo"], tmp_path) as demo, terminal(["bash"], tmp_path) as shell:
        printed = read_until(demo, "keeps running")
        export = re.search(r"export XMGW_DATA_DIR=\S+", printed)[0]
        for kind, text in blocks:
            if kind == "text":
                assert_shown(text, printed)
            else:
                commands = re.sub(r"export XMGW_DATA_DIR=\S+", export, text).splitlines()
                printed = "".join(type_in(shell, command) for command in commands)
            print(text if kind == "text" else printed)
        demo.send_signal(signal.SIGINT)
        demo.stdout.read()
        assert os.waitid(os.P_PID, demo.pid, os.WEXITED | os.WNOWAIT).si_status == 0
