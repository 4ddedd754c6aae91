"""What a reactive tracer loses beside a conservative one.

Dilution thins both alike. So the ratio of their recoveries falls as exp(-distance / uptake length).
"""

import math
from collections.abc import Mapping

import numpy as np

from rfaded_jax.data.moments.amounts import cubic_metres_per_second
from rfaded_jax.data.moments.injection import Injection
from rfaded_jax.data.moments.transport import Uncertain


def ratio(above: Uncertain, below: Uncertain) -> Uncertain:
    """The ratio of two values whose errors have other causes."""
    value = above.value / below.value
    return Uncertain(value, value * np.r_[above.errors / above.value, -below.errors / below.value])


def injected_ratio(
    test: Injection, units: Mapping[str, str], salt: Injection, salt_units: Mapping[str, str]
) -> float | None:
    """The ratio of two tracers' areas or plateaus if neither were lost. Unknown volumes count as alike."""
    own, other = test.in_own_units(units), salt.in_own_units(salt_units)
    if own is None or other is None:
        return None
    # Only the volumes matter, and the unit of t may be unknown.
    volume, salt_volume = (cubic_metres_per_second({**each, "t": "s"}) for each in (units, salt_units))
    return own / other * (volume / salt_volume if volume and salt_volume else 1.0)


def uptake_length(
    length: float, passed: Uncertain, doubts: list[str], where: str = ""
) -> dict[str, Uncertain]:
    """The "uptake_length", if the share that `passed` along a length is clearly below 1; or else a doubt."""
    loss = Uncertain(-math.log(passed.value), -passed.errors / passed.value)
    margin = 2 * float(np.linalg.norm(loss.errors))
    if loss.value > max(margin, 1e-9):
        return {"uptake_length": loss.into(length)}
    if (most := loss.value + margin) > 1e-9:
        doubts.append(f"No uptake stands out of the errors{where}: its length is above {length / most:.2g}.")
    elif most < -0.05:
        doubts.append(
            f"Its recovery{where} is {passed.value:.0%} of the conservative tracer's. Check the amounts, "
            "their units, and that the conservative tracer comes first."
        )
    else:
        doubts.append(f"It shows no uptake{where}.")
    return {}
