"""`make bench`, or `make bench ARGS="polling rollout"`. Exits 1 if a target is missed."""

import importlib
import subprocess
import sys

import uvloop

from gateway.limits import raise_file_limit

SCRIPTS = ("compiler", "runtime", "onboarding", "folder", "publishing")  # these print their own figures
DAEMON = (
    "editor",
    "modbus",
    "polling",
    "capacity",
    "scale",
    "silence",
    "rollout",
    "parameters",
    "stop",
    "reports",
    "failover",
    "availability",
    "console",
    "startup",
    "soak",
)


def missed(name):
    module = importlib.import_module(f"tests.bench.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    if name in SCRIPTS:
        return subprocess.run([sys.executable, "-m", module.__name__], check=False).returncode != 0
    figures = uvloop.run(module.run())
    print(*figures, sep="\n", flush=True)
    return any(figure.missed for figure in figures)


def main(names):
    if unknown := set(names) - {*SCRIPTS, *DAEMON}:
        sys.exit(f"there is no benchmark {unknown.pop()}. Choose from {', '.join(SCRIPTS + DAEMON)}")
    raise_file_limit(11_000)
    return int(sum(map(missed, names or SCRIPTS + DAEMON)) > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
