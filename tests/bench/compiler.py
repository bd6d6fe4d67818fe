"""The compiler's speed: `python -m tests.bench.compiler`. Exits 1 if a target is missed."""

import statistics
import sys
import time

from compiler.checks.memory import MAX_ROWS
from compiler.codes.image import build_image
from compiler.load import load
from compiler.model.project import Network
from tests.compiler.samples import app_csv, config_csv, config_row, tag_row

COMPILE_MS, UNIT_MS, GROWTH = 150, 2, 1.5
TAGS = 300


def row(n):
    flag, word = f"F2:{1 + n % TAGS:03}", f"W4:{1 + n % TAGS:03}"
    kinds = (
        f"-,00,0000,-,D10:{n // 4:04},-,0010,I1:000.0{n % 8},~{flag},F2:000,-",
        f"-,00,0000,-,{flag},-,0310,D10:{n // 4:04},-,-,-",
        f"-,02,0002,{flag},{word},,0042,{word},{n},,",
        f"-,02,0005,{flag},P5:000,,0065,P5:000,{n}.5,,",
    )
    window = "" if n % 400 else f"B{n // 400 + 1:02}"
    return f"{n + 1},{kinds[n % 4]},,{window},Block{n // 400}"


def source(rows, toml=""):
    more = []
    for n in range(1, TAGS + 1):
        more += [tag_row("Bool", f"F2:{n:03}", f"Flag{n}"), tag_row("Word", f"W4:{n:03}", f"Word{n}")]
        more.append(config_row("Init_val", {"Logical Address": f"W4:{n:03}", "Init_val": n}))
    return {
        "App.csv": app_csv(*map(row, range(rows))),
        "Config.csv": config_csv(*more),
        "project.toml": toml.encode(),
    }


def cpu_ms(work, runs):
    """The first run, and the median of all."""
    times = []
    for run in range(runs):
        start = time.process_time()
        work(run)
        times.append((time.process_time() - start) * 1000)
    return times[0], statistics.median(times)


def compile_ms(rows):
    files = source(rows)
    return cpu_ms(lambda _: build_image(load(files).project), 9)


def unit_ms(toml):
    project = load(source(MAX_ROWS, toml)).project
    build_image(project, parameters={"gain": 1})

    def unit(n):
        return build_image(project, Network(f"10.0.0.{n}", "255.0.0.0", "0.0.0.0"), parameters={"gain": n})

    return cpu_ms(unit, 200)[1]


def main():
    first, full = compile_ms(MAX_ROWS)
    quarter = compile_ms(MAX_ROWS // 4)[1]
    results = (
        (f"{MAX_ROWS} rows and {2 * TAGS} tags from CSV, first run, ms", first, COMPILE_MS),
        ("the same, median, ms", full, COMPILE_MS),
        ("time per row, against a quarter of the rows", full / quarter / 4, GROWTH),
        ("a further unit's image, ms", unit_ms(""), UNIT_MS),
        (
            "the same with a parameter, ms",
            unit_ms('parameters.gain = {}\ntags.Gain.initial = "$gain"'),
            UNIT_MS,
        ),
    )
    for name, value, limit in results:
        print(f"{name:<52} {value:8.2f}  (at most {limit}){'  MISSED' * (value > limit)}")
    return any(value > limit for _, value, limit in results)


if __name__ == "__main__":
    sys.exit(main())
