"""Regenerate the five tables and seven figures of Saedshoar Heris and Javidi, with their values beside ours.

python inference_examples/reproduce_paper.py [--quick] [--out DIR]
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import jax
import numpy as np
import paper_baselines as baselines
import paper_examples as paper
from paper_checks import checks
from paper_figures import figures
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rfaded_jax as rf

Rows = Iterator[list[object]]


def table_1(sizes: int) -> Rows:
    """Table 1. Example 1: largest distance from its sine series at t = 0.4."""
    yield ["cells", "printed", "riesz", "spectral", "printed MTM", "MTM"]
    riesz, spectral = paper.example_1(), paper.example_1(laplacian="spectral")
    for nx, (proposed, transform) in islice(paper.TABLE_1.items(), sizes):
        grid, x = rf.Grid(nx=nx, nt=nx, t_end=0.4), np.linspace(0, math.pi, nx + 1)[1:-1]
        u = expm(-0.4 * baselines.matrix_transform(riesz.params, nx, math.pi)) @ riesz.problem.initial(x)
        error = np.abs(u - riesz.exact(x, 0.4)).max()
        yield [nx, proposed, riesz.errors(grid)[1], spectral.errors(grid)[1], transform, error]


def table_2(sizes: int) -> Rows:
    """Table 2. Example 2: largest error at t = 2. The paper names no time step."""
    yield ["cells", "printed", "dt = h", "dt -> 0", "printed L1/L2", "L1/L2", "printed Grunwald", "Grunwald"]
    example = paper.example_2()
    for nx, (proposed, l1_l2, grunwald) in islice(paper.TABLE_2.items(), sizes):
        grid = rf.Grid(nx=nx, nt=2 * nx, t_end=2.0)
        ours = np.asarray(rf.matrix_d(example.problem, example.params, grid)) * 2 / grid.dt
        row = [nx, proposed, example.errors(grid)[1], space_error(ours)]
        for printed, method in ((l1_l2, baselines.l1_l2), (grunwald, baselines.grunwald)):
            row += [printed, space_error(method(example.params, nx, 1.0))]
        yield row


def space_error(matrix: np.ndarray) -> float:
    """The error at t = 2 of Example 2 with this matrix for its space terms, and time left continuous."""
    p, x = paper.PARAMS_2, np.linspace(0, 1, len(matrix) + 2)[1:-1]
    defect = paper.spreading(p, x) - matrix @ paper.bump(x)

    def slope(t: float, error: np.ndarray) -> np.ndarray:
        return t**p.alpha * math.exp(p.beta * t) * defect - matrix @ error

    run = solve_ivp(slope, (0, 2), np.zeros(len(x)), "BDF", jac=-matrix, rtol=1e-7, atol=1e-10)
    return np.abs(run.y[:, -1]).max()


def table_3_to_5(number: int, sizes: int) -> Rows:
    """Table {}. Example 3: largest error. The scheme is the paper's, with the delay term and the source that
    cancels it left out, except in the last column: the example as printed, with default options, at t = 1."""
    yield ["alpha", "beta", "gamma", "cells", "printed", "t = 1 - dt", "t = 1", "with delay"]
    for orders, column in paper.TABLES_3_TO_5[number].items():
        for n, printed in zip(paper.CELLS_3[:sizes], column, strict=False):
            grid = rf.Grid(nx=n, nt=n, t_end=1.0)
            plain = paper.example_3(*orders, delay=False).errors(replace(grid, source_rule="trapezoid"))
            yield [*map(str, orders), n, printed, *plain, paper.example_3(*orders).errors(grid)[1]]


def show(title: str | None, rows: Rows) -> None:
    """Print each row as soon as it is computed."""
    print("\n" + "\n".join(line.strip() for line in str(title).splitlines()))
    header = next(rows)
    widths = [
        max(len(str(name)), 5 if name in ("alpha", "beta", "gamma", "cells") else 10) for name in header
    ]
    for row in chain([header], rows):
        cells = (f"{cell:.4e}" if isinstance(cell, float) else str(cell) for cell in row)
        print("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only the coarsest grid of each table")
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), help="folder for the figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)

    sizes = 1 if options.quick else 4
    show(table_1.__doc__, table_1(sizes))
    show(table_2.__doc__, table_2(sizes))
    for number in paper.TABLES_3_TO_5:
        show(table_3_to_5.__doc__.format(number), table_3_to_5(number, sizes))
    print("\nChecks of the text")
    for line in checks(options.quick):
        print(f"- {line}", flush=True)
    for number, figure in enumerate(figures(options.quick), start=1):
        figure.savefig(options.out / f"figure-{number}.png", dpi=90)
    print(f"\nThe figures are in {options.out}")


if __name__ == "__main__":
    main()
