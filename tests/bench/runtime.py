"""The runtime's speed, in CPU time: python -m tests.bench.runtime"""

import sys
import time
from random import Random

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import BY_NAME
from compiler.model.rows import Literal, Operation, Ref
from compiler.runtime import Machine
from tests.compiler.runtime.programs import from_operations

ROWS = 3847  # all that a unit holds
TARGET = 2_000_000  # simple rungs a second


def simple_rung(random, number):
    contacts = (Ref(Address("F2", random.randrange(1024)), random.random() < 0.3) for _ in range(4))
    inputs = tuple(contacts)[: random.randint(2, 4)]
    return Operation(
        BY_NAME[random.choice(["AND", "OR"])], DataType.BOOL, inputs, (Address("F2", number % 1024),)
    )


def mixed_rung(random, number):
    """Of every ten rows one is a timer, one a sum and one a comparison."""
    word, flag = Address("W4", number % 1024), Address("F2", number % 1024)
    if number % 10 == 0:
        return Operation(
            BY_NAME["TON0.1S"], DataType.TON, (Ref(flag, True), Literal(5)), (flag, word), None, number
        )
    if number % 10 in (1, 2):
        name, output = ("ADD", word) if number % 10 == 1 else ("GT", flag)
        return Operation(BY_NAME[name], DataType.WORD, (Ref(word), Literal(1)), (output,))
    return simple_rung(random, number)


def seconds_each(work, times):
    """The median of five runs."""
    runs = []
    for _ in range(5):
        began = time.process_time()
        for _ in range(times):
            work()
        runs.append((time.process_time() - began) / times)
    return sorted(runs)[2]


def measure(label, rung):
    random = Random(1)
    project = from_operations([rung(random, number) for number in range(ROWS)], ())
    began = time.process_time()
    machine = Machine(project)
    machine.scan()
    first = time.process_time() - began
    rate = ROWS / seconds_each(machine.scan, 200)
    further = seconds_each(lambda: Machine(project), 200)
    print(
        f"{label}: {rate / 1e6:.1f} million rows a second; "
        f"first machine {first * 1e3:.0f} ms, each further one {further * 1e6:.0f} µs"
    )
    return rate


def main():
    rate = measure(f"{ROWS} simple rungs", simple_rung)
    measure(f"{ROWS} mixed rows", mixed_rung)
    print(f"target: {TARGET / 1e6:g} million simple rungs a second, {'met' if rate >= TARGET else 'MISSED'}")
    return rate < TARGET


if __name__ == "__main__":
    sys.exit(main())
