"""An initial-boundary value problem on an interval, written with Python functions."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.tracing import Scalar, as_pytree, is_traced, require_arguments

SIGNATURES = {
    "initial": "x",
    "history": "x, t",
    "source": "x, t",
    "left": "t",
    "right": "t",
    "reaction": "u, x, t",
}


def _ends(domain: Any) -> tuple[Scalar, Scalar]:
    try:
        a, b = (end if is_traced(end) else float(end) for end in domain)
    except (TypeError, ValueError):
        raise InputError(f"domain = {domain!r} is no interval. Give its two ends, as in (0, 1).") from None
    return a, b


class Problem(eqx.Module):
    """Where the equation is solved, and from what data.

    The functions are written with `jax.numpy`, broadcast their arguments, and may close over
    traced values. One that is left out is zero. A `Problem` can be an argument of `jit`, which then
    compiles anew for each plain function; the arrays in a `jax.tree_util.Partial` are leaves.

    Attributes:
        domain: The ends `(a, b)`, which are pytree leaves.
        initial: u(x, 0). Defaults to `history(x, 0)`.
        history: u(x, t) for -tau <= t <= 0. Only the memory term reads it before t = 0.
            A storage zone starts at its last value, and so clean without it.
        source: f(x, t). It may have an integrable singularity at t = 0.
        left: u(a, t).
        right: u(b, t).
        laplacian: "riesz" builds the space terms from Riemann-Liouville derivatives. "spectral"
            takes powers of the Dirichlet Laplacian's eigenvalues, and has no skew.
        time_derivative: Of the memory term: "riemann-liouville" or "caputo". Either starts at
            t = 0 and acts on w(t) = u(t - tau). With "caputo" a storage zone starts at u(x, 0).
        exterior: What the space terms see beyond the ends. "hold" continues each boundary value
            outward, so that a constant is a steady state. "zero" is the paper's choice.
        form: Where a coefficient that varies stands. "conservative" is d/dx (k F) - d/dx (velocity u),
            where F is the flux whose slope is the Riesz term. "nonconservative" is k times the
            Riesz term, less velocity du/dx. With constant coefficients they are the same.
        reaction: r(u, x, t), which is added to the right-hand side. It acts point by point, on three
            vectors of one length.
    """

    domain: tuple[Scalar, Scalar] = eqx.field(converter=_ends)
    initial: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)
    history: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)
    source: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)
    left: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)
    right: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)
    laplacian: str = eqx.field(static=True, default="riesz")
    time_derivative: str = eqx.field(static=True, default="riemann-liouville")
    exterior: str = eqx.field(static=True, default="hold")
    form: str = eqx.field(static=True, default="conservative")
    reaction: Callable[..., Any] | None = eqx.field(default=None, converter=as_pytree)

    def __check_init__(self) -> None:
        require_choice("laplacian", self.laplacian, ("riesz", "spectral"))
        require_choice("time_derivative", self.time_derivative, ("riemann-liouville", "caputo"))
        require_choice("exterior", self.exterior, ("hold", "zero"))
        require_choice("form", self.form, ("conservative", "nonconservative"))
        a, b = self.domain
        if not (is_traced(a) or is_traced(b) or -math.inf < a < b < math.inf):
            raise InputError(
                f"The domain ({a:g}, {b:g}) is no interval. Give finite ends, the smaller first."
            )
        for name, arguments in SIGNATURES.items():
            given = getattr(self, name)
            if given is not None and not callable(given):
                example = given if isinstance(given, int | float) else "..."
                raise InputError(f"{name} must be a function. Write {name}=lambda {arguments}: {example}")
        if self.reaction is not None:
            require_arguments("reaction", self.reaction, SIGNATURES["reaction"])
        has_boundary_values = self.left is not None or self.right is not None
        if self.laplacian == "spectral" and self.exterior == "zero" and has_boundary_values:
            raise InputError(
                'The spectral Laplacian does not look beyond the ends, so exterior="zero" cannot '
                "apply to its boundary values. Leave exterior out."
            )
