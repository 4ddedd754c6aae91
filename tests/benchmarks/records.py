"""How often a slug with a logger's fault gives its discharge within 3%, or a message that names the fault.

python tests/benchmarks/records.py [moments|fit] [SLUGS] [FAULT ...]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from faulty_slugs import CAUSES, by_fit, by_moments, outcome


def main(verb="moments", count="100", *faults):
    print(f"| {verb}: fault | within 3% | named | either | another blamed | seeds that fail |")
    for fault in faults or CAUSES:
        run = {"moments": by_moments, "fit": by_fit}[verb]
        close, named, blamed = np.array([outcome(run, fault, seed) for seed in range(int(count))]).T
        counts = " | ".join(str(each.sum()) for each in (close, named, close | named, blamed))
        print(f"| {fault} | {counts} | {np.flatnonzero(~(close | named) | blamed)[:8]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
