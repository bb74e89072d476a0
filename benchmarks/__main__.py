"""Run the benchmarks and print Markdown tables. Needs: pip install -e ".[benchmark]"."""

import argparse
import os
import platform

from pyomo_piqp import solve

from . import (
    ablation,
    alternatives,
    costs,
    exact,
    floor,
    gaps,
    growth,
    kinds,
    mixed,
    overheads,
    peers,
    presolve,
    proofs,
    questions,
    reading,
    records,
    reliability,
    rewritten,
    workers,
)
from .instances import standard_like

PARTS = {
    "records": records,
    "peers": peers,
    "kinds": kinds,
    "floor": floor,
    "rewritten": rewritten,
    "mixed": mixed,
    "growth": growth,
    "gaps": gaps,
    "proofs": proofs,
    "workers": workers,
    "alternatives": alternatives,
    "questions": questions,
    "exact": exact,
    "reliability": reliability,
    "reading": reading,
    "presolve": presolve,
    "overheads": overheads,
    "ablation": ablation,
    "costs": costs,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    solve(standard_like(0, 50, 50))  # loads the kernels
    for name in names:
        print(f"\n## {name}\n\n{PARTS[name].__doc__}\n", flush=True)
        PARTS[name].run()


if __name__ == "__main__":
    main()
