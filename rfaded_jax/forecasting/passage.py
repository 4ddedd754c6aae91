"""What each reach does to a passing curve: how long it delays the peak, and how much it widens it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rfaded_jax.model.layout import Values
from rfaded_jax.model.reaches import lengths_of
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.plume import holdup

_NARROWEST = 1e-4  # A curve's least width, as a share of its travel time. It keeps 1 / width finite.


class Passage(NamedTuple):
    """The passage of a pulse from its release to the end of each reach.

    Attributes:
        values: The transport parameters, each a scalar or with an entry for each reach.
        lengths: The length of each reach below the release.
        paces: The time that the peak takes per length.
        spreading: The variance in time that the curve gains per length.
        widths: The curve's standard deviation in time at the end of each reach, its far tail left out.
    """

    values: dict[str, Scalar]
    lengths: np.ndarray
    paces: np.ndarray
    spreading: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, forward: Forward, values: Values, until: float | None = None) -> "Passage":
        """For a model with reaches. With `until`, the river ends at that place."""
        assert forward.river is not None
        ends = np.asarray(forward.river.ends)
        ends = ends if until is None else np.append(np.minimum(ends[:-1], until), until)
        own = with_retardation({kind: values[kind] for kind in forward.transport})
        lengths = lengths_of(ends, float(values["x0"]))
        ages = np.cumsum(lengths * own["retardation"] / own["velocity"]) + 1e-100
        widths = ages / 10
        for _ in range(5):
            paces, spreading = effect(own, widths)
            widths = np.hypot(np.sqrt(np.cumsum(lengths * spreading)), _NARROWEST * ages)
        return cls(own, lengths, paces, spreading, widths)

    @property
    def time(self) -> float:
        """When the peak leaves the last reach."""
        return float(self.lengths @ self.paces)


def effect(values: Mapping[str, Scalar], widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pace and the spreading of curves of these widths.

    They are the phase and the damping at the frequency 1 / width, which carries the peak. So a zone that
    gives back only after the curve has passed lowers the peak, and does not delay it.
    """
    held = np.asarray(holdup(values, widths / 1j)) + 0 * widths
    paces = held.real / values["velocity"]
    return paces, np.asarray(2 * (values["k_beta"] * paces**2 - held.imag * widths) / values["velocity"])
