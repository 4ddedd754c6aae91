"""The paper's seven figures, drawn from their captions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import paper_examples as paper
from matplotlib.figure import Figure

import rfaded_jax as rf

Values = tuple[float, ...]


def figures(quick: bool) -> Iterator[Figure]:
    """Figures 1 to 7, in order."""
    n = 16 if quick else 128
    yield weights()
    yield example_1(n, "alpha", (0.1, 0.3, 0.5, 0.7, 0.9))
    yield example_1(n, "beta", (1.2, 1.4, 1.6, 1.8, 2.0))
    yield example_3(n, "alpha", (0.8,), beta=1.2, gamma=0.7)
    yield example_3(n, "alpha", (0.1, 0.7, 0.9, 0.95, 0.99), beta=1.2, gamma=0.3)
    yield example_3(n, "beta", (1.1, 1.6, 1.9, 2.0), alpha=0.9, gamma=0.7)
    yield example_3(n, "gamma", (0.1, 0.3, 0.5, 0.7, 0.9), alpha=0.8, beta=1.2)


def weights() -> Figure:
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, alpha in zip(figure.subplots(1, 2, sharey=True), (0.3, 0.7), strict=True):
        axes.stem(np.asarray(rf.fbdf2_weights(alpha, 16)), basefmt="k-")
        axes.set(xlabel="$k$", xticks=range(0, 16, 3), title=rf"FBDF2 weights $\varpi_k$, $\alpha = {alpha}$")
    return figure


def example_1(n: int, order: str, values: Values) -> Figure:
    figure, times = Figure(figsize=(8, 5), layout="constrained"), (0.5, 1.5, 2.5, 3.5)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for value in values:
        example = paper.example_1(replace(paper.PARAMS_1, **{order: value}))
        for axes, t in zip(panels, times, strict=True):
            run = rf.solve(example.problem, example.params, rf.Grid(nx=n, nt=n, t_end=t))
            axes.plot(run.x, np.asarray(run.u)[-1], label=rf"$\{order} = {value}$")
            axes.set(title=f"$t = {t}$", xlabel="$x$", ylabel="$u$")
            axes.label_outer()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("Example 1")
    return figure


def example_3(n: int, order: str, values: Values, **fixed: float) -> Figure:
    """The exact solution is the same for all orders, so the errors are drawn beside it."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    solution, error = figure.subplots(1, 2)
    for value in values:
        example = paper.example_3(**{order: value}, **fixed)
        run = rf.solve(example.problem, example.params, rf.Grid(nx=n, nt=n, t_end=1.0))
        x, u = np.asarray(run.x), np.asarray(run.u)[-1]
        solution.plot(x, u, label=rf"$\{order} = {value}$")
        error.plot(x, u - example.exact(x, 1.0))
    solution.plot(x, example.exact(x, 1.0), "k:", label="exact")
    solution.set(xlabel="$x$", ylabel="$u$")
    error.set(xlabel="$x$", ylabel="error")
    error.ticklabel_format(axis="y", scilimits=(0, 0))
    figure.legend(loc="outside right center", frameon=False)
    others = ", ".join(rf"$\{name} = {value}$" for name, value in fixed.items())
    figure.suptitle(f"Example 3 at $t = 1$, {others}, {n} cells")
    return figure
