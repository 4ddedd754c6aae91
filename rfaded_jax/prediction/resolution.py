"""How finely a method computes, and the one loop that makes it finer until that no longer matters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.tracing import Scalar

MOST_CELLS = 2**22
"""The largest nx * nt that is chosen without being asked for."""

_HIGHEST_LEVEL = 3


class Exact(eqx.Module):
    """The transform solution, with its quadrature at `level`."""

    level: int = eqx.field(static=True, default=0)

    method, whole, negligible = "exact", 1.0, 1e-8

    def __str__(self) -> str:
        return "transform solution"

    def probes(self) -> dict[str, "Exact"]:
        """Finer versions, whose difference from this one estimates its error."""
        return {"level": Exact(self.level + 1)}

    def refined(self, errors: Mapping[str, float]) -> "Exact | None":
        """The next level, or None at the last."""
        return Exact(self.level + 1) if self.level < _HIGHEST_LEVEL else None


class Mesh(eqx.Module):
    """The Crank-Nicolson solution.

    Attributes:
        grid: The grid. For an `Experiment` its clock starts at the release.
        window: The stretch that stands in for the open line; None where the domain has its own ends.
        given: Whether the user chose the grid, in which case it is checked but never changed.
    """

    grid: Grid
    window: tuple[Scalar, Scalar] | None = None
    given: bool = eqx.field(static=True, default=False)

    # `whole` turns a probe's change into the error: halving a second-order step shows only 3/4 of it.
    method, whole, negligible = "grid", 4 / 3, 2e-4

    def __str__(self) -> str:
        over = "" if self.window is None else f" over [{self.window[0]:.4g}, {self.window[1]:.4g}]"
        return f"{self.grid.nx} x {self.grid.nt} {self.grid.stencil} grid{over}"

    def scaled(self, x: int = 1, t: int = 1, width: int = 1) -> "Mesh":
        """The mesh with steps `x` and `t` times shorter, over a window `width` times wider."""
        window = self.window
        if window is None:
            width = 1
        else:
            more = (window[1] - window[0]) * (width - 1) / 2
            window = window[0] - more, window[1] + more
        return Mesh(replace(self.grid, nx=self.grid.nx * x * width, nt=self.grid.nt * t), window, self.given)

    def halved(self) -> "Mesh":
        """The mesh with steps twice as long, as far as it has any to spare."""
        nx, nt = (n // 2 if n > 16 + 2 * self.grid.damping else n for n in (self.grid.nx, self.grid.nt))
        return Mesh(replace(self.grid, nx=nx, nt=nt), self.window, self.given)

    def probes(self) -> dict[str, "Mesh"]:
        """Finer and wider versions, whose differences from this one estimate its error."""
        if self.given:
            return {"all": self.scaled(2, 2, 2)}
        directions = ("x", "t") if self.window is None else ("x", "width", "t")
        return {direction: self.scaled(**{direction: 2}) for direction in directions}

    def refined(self, errors: Mapping[str, float]) -> "Mesh | None":
        """A mesh on which the probes' `errors` should sum to less than 1; None if there is none to be had."""
        if self.given:
            return None
        orders = {"x": 3 if self.grid.stencil == "centered4" else 2, "t": 2, "width": 1.5}
        left, factors = dict(errors), dict.fromkeys(errors, 1)
        room = MOST_CELLS / (self.grid.nx * self.grid.nt)
        # An estimate from a coarse mesh is rough, so one round grows the mesh eight times at most.
        while sum(left.values()) > 0.8 and 2 * math.prod(factors.values()) <= min(room, 8):
            worst = max(left, key=lambda direction: left[direction])
            factors[worst] *= 2
            left[worst] /= 2 ** orders[worst]
        return self.scaled(**factors) if max(factors.values()) > 1 else None


Resolution = Exact | Mesh


class Accuracy(NamedTuple):
    """What refining would change.

    Attributes:
        shift: The largest change, in the caller's own measure: standard errors, say.
        errors: For each way of refining, its effect as a share of what is tolerated.
        loss: The change in the log-likelihood, if there is one.
    """

    shift: float
    errors: dict[str, float]
    loss: float = 0.0


def refine(
    resolution: Resolution,
    check: Callable[[Resolution], Accuracy],
    go_on: Callable[[Resolution], None] = lambda finer: None,
    total: Callable[[Any], float] = sum,
) -> tuple[Resolution, Accuracy]:
    """The first resolution at which the `total` of the errors is tolerated, or else the finest there is.

    `check` compares a resolution with its probes, and `go_on` carries the caller's work over to a finer one.
    """
    while True:
        accuracy = check(resolution)
        finer = None if total(accuracy.errors.values()) <= 1 else resolution.refined(accuracy.errors)
        if finer is None:
            return resolution, accuracy
        go_on(resolution := finer)
