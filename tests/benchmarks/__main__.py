"""`make bench`: measure every speed target in one run, and print the table for docs/method/speed.md.

`make bench ONLY="ml figures"` runs some of the groups. Run nothing else meanwhile.
"""

import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # one core each, for us and for the rivals
    os.environ[variable] = "1"


def main():
    from importlib import import_module

    print("| Measure | Result | Target |\n|---|---|---|")
    for group in sys.argv[1:] or [
        "ml",
        "maps",
        "dimension",
        "full",
        "speed",
        "fit",
        "first_use",
        "figures",
        "speedup",
        "scaling",
    ]:
        for row in import_module(f"tests.benchmarks.{group}").measure():
            print(f"| {' | '.join(row)} |", flush=True)


main()
