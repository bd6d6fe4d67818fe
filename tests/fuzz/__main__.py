"""Coverage-guided fuzzing of the readers and decoders: `python -m tests.fuzz SECONDS`. Needs atheris.

An input that crashes is kept in the temporary folder; `python -m tests.fuzz FILE` runs it again.
"""

import random
import re
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["compiler"]):
    import compiler.readers.logic
    import compiler.readers.xmprj  # noqa: F401  (load() imports these two late)
    from tests.fuzz.targets import attempt, targets

TARGETS = list(targets().values())
TOKEN = re.compile(rb"[\w:.~$-]+")
EDGES = (
    b"0",
    b"-1",
    b"255",
    b"256",
    b"65536",
    b"4294967295",
    b"4294967296",
    b"1e99",
    b"nan",
    b"true",
    b"",
    b"W4:255",
)


def run(data):
    """The first byte picks the target."""
    if data:
        attempt(TARGETS[data[0] % len(TARGETS)][1], data[1:])


def mutate(data, limit, seed):
    """Half the time swaps a whole word or line, which gets past the syntax to the checks behind it."""
    choose = random.Random(seed)
    head, body = data[:1], data[1:]
    tokens, lines = list(TOKEN.finditer(body)), body.splitlines(keepends=True)
    if not tokens or choose.random() < 0.5:
        return head + atheris.Mutate(body, limit - 1)
    if choose.random() < 0.2:
        lines[choose.randrange(len(lines))] = choose.choice([b"", *lines])
        return (head + b"".join(lines))[:limit]
    old, new = choose.choice(tokens), choose.choice([choose.choice(tokens)[0], choose.choice(EDGES)])
    return (head + body[: old.start()] + new + body[old.end() :])[:limit]


def main(argument="60"):
    if not argument.isdigit():
        run(Path(argument).read_bytes())
        return
    work = Path(tempfile.mkdtemp(prefix="xmgw-fuzz-"))
    corpus = work / "corpus"
    corpus.mkdir()
    for number, (valid, _) in enumerate(TARGETS):
        (corpus / str(number)).write_bytes(bytes([number]) + valid)
    options = [f"-max_total_time={argument}", "-timeout=20", "-max_len=16384", f"-artifact_prefix={work}/"]
    atheris.Setup([sys.argv[0], str(corpus), *options], run, custom_mutator=mutate)
    atheris.Fuzz()


main(*sys.argv[1:])
