"""Prometheus's text format. Writing it directly is ten times cheaper than a collector, at a fleet's size."""

from collections.abc import Iterable
from itertools import accumulate

from gateway.fleet.poller import Histogram


def escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def family(name: str, meaning: str, series: Iterable[str]) -> str:
    """Each of the series is what follows the name on its line: `{unit="a"} 1`. No series, no family."""
    if not (lines := f"\nxmgw_{name}".join(series)):
        return ""
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP xmgw_{name} {meaning}\n# TYPE xmgw_{name} {kind}\nxmgw_{name}{lines}\n"


def single(name: str, meaning: str, value: float) -> str:
    return family(name, meaning, [f" {value}"])


def histogram(name: str, meaning: str, seen: Histogram) -> str:
    totals = list(accumulate(seen.counts))
    bounds = (*seen.BOUNDS, "+Inf")
    lines = [f'_bucket{{le="{bound}"}} {total}' for bound, total in zip(bounds, totals, strict=True)]
    lines += [f"_sum {seen.sum}", f"_count {totals[-1]}"]
    head = f"# HELP xmgw_{name} {meaning}\n# TYPE xmgw_{name} histogram\n"
    return head + "".join(f"xmgw_{name}{line}\n" for line in lines)
