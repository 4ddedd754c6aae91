"""Parameters of a user's `Problem` that matter, and yet have no gradient for a search to follow."""

import numpy as np

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion

_STEP = 0.3  # The finite step that is tried, as a share of the parameter's start.


def switches(calibration: Calibration, best: Expansion) -> list[str]:
    """Those without a slope that change the curve over a finite step, as `t_off` in `t < t_off` does."""
    box, found = calibration.coordinates, []
    for place, name in enumerate(calibration.names):
        if calibration.layout[name].row.role == "own" and not best.design[place].any():
            steps = np.outer([0.0, -_STEP, _STEP], np.arange(best.z.size) == place)
            points = np.clip(best.z + steps, box.lower, box.upper)
            if np.ptp([calibration.solver.signal(box.values(z)) for z in points], axis=0).any():
                found.append(name)
    return found


def switch_warning(name: str) -> str:
    """What to do about one."""
    return (
        f"{name} changes the curve only in jumps, so it has no gradient and was not fitted. The other values "
        f"and their intervals hold only if its start is right. Smooth the switch: for t < {name}, write "
        f"jax.nn.sigmoid(({name} - t) / width), with a width of about one step of the grid."
    )
