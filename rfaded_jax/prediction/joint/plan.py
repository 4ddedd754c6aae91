"""The plan for series that need a solution each: the plans of the parts, with like ones mapped together."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from rfaded_jax.model.layout import Values
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.prediction.compiled import push
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import capacity, row_blocks


class JointPlan(NamedTuple):
    """The plans of all parts.

    Attributes:
        forward: The model of all.
        stacks: Plans of one shape, with their arrays stacked, and the first series of each.
        entry: Where each reading stands among those of all plans.
    """

    forward: Forward
    stacks: tuple[tuple[Any, Int[Numbers, " parts"]], ...]
    entry: Int[Numbers, " size"]

    @classmethod
    def of(cls, forward: Forward, parts: Sequence[tuple[int, np.ndarray, Any]], exact: bool) -> "JointPlan":
        """From each part's first series, rows and plan. It gives the `exact` number of readings, or more."""
        alike: dict[Any, list[tuple]] = {}
        for part in parts:
            leaves, structure = jax.tree.flatten(part[2])
            form = (np.shape(leaf) if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
            alike.setdefault((structure, *form), []).append(part)
        count, start, stacks = sum(len(rows) for _, rows, _ in parts), 0, []
        entry = np.empty(count, int)
        for members in alike.values():
            for _, rows, plan in members:
                entry[rows], start = start + np.arange(len(rows)), start + plan.size
            firsts, _, plans = zip(*members, strict=True)
            stacks.append((jax.tree.map(_stacked, *plans), np.array(firsts)))
        return cls(
            forward, tuple(stacks), entry[row_blocks(count, count if exact else capacity(count, 128))[0]]
        )

    @property
    def size(self) -> int:
        """How many readings it gives: those that were asked for, and then repeats."""
        return len(self.entry)

    def signal(self, values: Values) -> Float[Array, " size"]:
        """As `Forward.signal`."""
        tables = self._each(lambda plan, first: plan.signal(self.forward.sharing.at(values, first)))
        return jnp.concatenate([table.ravel() for table in tables])[self.entry]

    def push(self, fixed: Values, free: Values, tangents: Values) -> tuple[Array, Float[Array, "q size"]]:
        """The signal, and its slopes along the `tangents`. Each part takes only its own values."""
        at, kinds = self.forward.sharing.at, list(filter(self.forward.shapes_signal, free))

        def own(values: Values, first: Array) -> dict:
            return at({kind: values[kind] for kind in kinds}, first)

        def pushed(plan: Any, first: Array) -> tuple[Array, Array]:
            (flat, unravel), rest = ravel_pytree(own(free, first)), at({**fixed, **free}, first)
            signal, slopes = push(lambda flat: plan.signal(rest | unravel(flat)), flat, jnp.eye(flat.size))
            return signal, jax.vmap(lambda tangent: ravel_pytree(own(tangent, first))[0])(tangents) @ slopes

        signals, slopes = zip(*self._each(pushed), strict=True)
        rows = [each.swapaxes(0, 1).reshape(each.shape[1], each.shape[0] * each.shape[2]) for each in slopes]
        signal = jnp.concatenate([each.ravel() for each in signals])
        return signal[self.entry], jnp.concatenate(rows, axis=1)[:, self.entry]

    def _each(self, function: Callable[[Any, Array], Any]) -> list[Any]:
        return [_mapped(function, plans, jnp.asarray(firsts)) for plans, firsts in self.stacks]


def _stacked(*leaves: Any) -> Any:
    return np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]


def _mapped(function: Callable[[Any, Array], Any], plans: Any, firsts: Array) -> Any:
    arrays, rest = eqx.partition(plans, eqx.is_array)
    return jax.lax.map(lambda one: function(eqx.combine(one[0], rest), one[1]), (arrays, firsts))
