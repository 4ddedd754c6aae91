"""Unknown functions on synthetic data: python tests/benchmarks/media.py [media|orders|inflows [SEEDS]]

media: `vary=["k_beta"]` on snapshots of seeded media. orders: whether an uneven medium is told from a
fractional one. inflows: `source="unknown"` from one curve. The first fit of each part compiles.
"""

import sys
import time
from pathlib import Path

import numpy as np

import rfaded_jax as rf

sys.path.insert(0, str(Path(__file__).parents[1]))
import media

KNOWN = {"fix": {"width": media.WIDTH}, "free": ["beta"]}


def timed(*arguments, **options):
    began = time.process_time()
    return rf.fit(*arguments, **options, progress=False), time.process_time() - began


def uneven(seeds=40):
    rows = []
    for seed in range(seeds):
        k_beta = media.medium(seed)
        fit, seconds = timed(media.snapshots(k_beta, 1.7, seed), "ade", vary=["k_beta"], **KNOWN)
        found, (low, high) = fit.fields["k_beta"], fit.parameters["beta"].interval
        error, held = media.judged(found, k_beta, media.PASSED)
        worst = np.abs(found(media.PASSED) / k_beta(media.PASSED) - 1).max()
        rows.append((error, worst, held, low < 1.7 < high, fit.converged, len(fit.warnings), seconds))
        print(seed, np.round(np.array(rows[-1], float), 3), flush=True)
    error, worst, held, beta, converged, warnings, seconds = np.array(rows, float).T
    print(f"error: median {np.median(error):.1%}, largest {error.max():.1%}; at one point {worst.max():.1%}")
    print(f"the band holds {held.mean():.1%}; beta's interval holds in {beta.sum():.0f} of {seeds}")
    print(f"{converged.sum():.0f} converged, and {np.count_nonzero(warnings)} have a warning")
    print(f"CPU seconds: {seconds[0]:.0f} for the first, then a median of {np.median(seconds[1:]):.1f}")


def orders(seeds=5):
    for title, beta in (("Fickian and uneven", 2.0), ("fractional and even", 1.7)):
        for seed in range(seeds):
            k_beta = media.medium(seed) if beta == 2 else lambda x: 0.5 + 0 * x
            data = media.snapshots(k_beta, beta, seed)
            fits = {
                "even": timed(data, "ade", **KNOWN)[0],
                "varied": timed(data, "ade", vary=["k_beta"], **KNOWN)[0],
            }
            ranking = rf.compare(fits)
            betas = {
                name: np.round(fit.parameters["beta"].interval, 3).tolist() for name, fit in fits.items()
            }
            lead = ranking.table[1].delta
            print(f"{title}, seed {seed}: beta {betas}; {ranking.best} leads by {lead:.1f}", flush=True)


def inflows(seeds=20):
    at = np.linspace(0.25, 150, 300)
    for inflow in (media.two_humps, media.box, media.washout):
        rows = []
        for seed in range(seeds):
            fit, seconds = timed(media.curve(inflow, seed), "ade", source="unknown", **media.COLUMN)
            found, flowing = fit.fields["source"], at[inflow(at) > 0.02 * inflow(at).max()]
            error, held = media.judged(found, inflow, at)[0], media.judged(found, inflow, flowing)[1]
            rows.append((error, held, found(at).max() / inflow(at).max(), len(fit.warnings), seconds))
        error, held, peak, warnings, seconds = np.array(rows).T
        print(
            f"{inflow.__name__}: error median {np.median(error):.1%}, largest {error.max():.1%}; the band "
            f"holds {held.mean():.1%} while it flows; peak {np.median(peak):.2f} of the true one; "
            f"{np.count_nonzero(warnings)} with a warning; {np.median(seconds):.1f} CPU seconds",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"media": uneven, "orders": orders, "inflows": inflows}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
