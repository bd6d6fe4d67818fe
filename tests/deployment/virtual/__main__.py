"""Deployments by the real engine to units in memory, on a virtual clock. A seed fixes all that happens."""

import argparse
import itertools
import json
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.deployment.virtual.campaign import MUTATIONS, run_seeds
from tests.deployment.virtual.episode import ROLLOUTS, UNITS, WRONGS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deployments", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1, help="the first one")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print all that happens with this seed")
    parser.add_argument("--without", choices=MUTATIONS, help="take out a guard, to see the campaign fail")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options, began = parser.parse_args(), time.monotonic()
    if options.replay is not None:
        return int(bool(run_seeds([options.replay], options.without, tell=True)[1]))
    seeds = range(options.seed, options.seed + -(-options.deployments // (UNITS * ROLLOUTS)))
    counts, failed = Counter(dict.fromkeys(WRONGS, 0)), []
    with ProcessPoolExecutor(options.processes) as pool:
        shares = [seeds[start :: options.processes] for start in range(options.processes)]
        for found, bad in pool.map(run_seeds, shares, itertools.repeat(options.without)):
            counts.update(found)
            failed += bad
    print(
        json.dumps(
            {"seconds": round(time.monotonic() - began), **counts, "failed seeds": sorted(failed)[:20]},
            indent=2,
        )
    )
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
