"""Which profile likelihoods a fit traces."""

from functools import partial

from rfaded_jax.fitting.profiles import Profile, misleads, trace_profile
from rfaded_jax.fitting.search import Progress
from rfaded_jax.fitting.starts import classical_guess, levelled
from rfaded_jax.fitting.uncertainty import analyse, is_noise
from rfaded_jax.likelihood.calibration import Calibration, Local
from rfaded_jax.likelihood.setup import Setup
from rfaded_jax.prediction.resolution import Mesh


def trace_profiles(
    setup: Setup, calibration: Calibration, best: Local, every: bool | None, progress: Progress
) -> tuple[dict[str, Profile], dict[str, float] | None]:
    """The profiles, or else a better point that was met on the way.

    `every` asks for all or none. By default, where it is cheap, the loose parameters are traced. If
    that shows the misfit to be no parabola, so are the others, whose errors lean on theirs.
    """
    if every is False or not (every or _is_cheap(setup, calibration, best)):
        return {}, None
    quantities, values = setup.roles.quantities, calibration.values(best.z)
    errors = analyse(calibration, best, quantities)
    modelled = [i for i, name in enumerate(errors.names) if not is_noise(name)]
    doubt = bool((~errors.determined | (errors.looseness >= 1))[modelled].any())
    restart = partial(levelled, setup, z=classical_guess(setup)) if doubt else None

    def is_loose(i: int) -> bool:
        return errors.looseness[i] > 0.2 and calibration.forward.shapes_signal(errors.names[i])

    profiles = {}
    for i in sorted(modelled, key=lambda i: not is_loose(i)):
        name = errors.names[i]
        # There can be hundreds of masses, one for each series.
        if errors.determined[i] and (every or is_loose(i) or (doubt and "[" not in name)):
            progress(f"Tracing the profile likelihood of {name}")
            profiles[name], better = trace_profile(calibration, best, errors, name, quantities[name], restart)
            if better is not None:
                return {}, better
            doubt |= misleads(profiles[name].interval, values[name], errors.quantile * errors.stderr[i])
    return {name: profiles[name] for name in errors.names if name in profiles}, None


def _is_cheap(setup: Setup, calibration: Calibration, best: Local) -> bool:
    resolution, box = calibration.forward.resolution, calibration.coordinates
    # A mass that has run to the end of the search would bound every profile in place of the data.
    if any(best.z[i] >= box.upper[i] for i, kind in enumerate(box.transforms) if kind == "log"):
        return False
    if isinstance(resolution, Mesh):
        # A profile leaves the values that a window on the open line was checked for.
        return resolution.window is None and resolution.grid.nx * resolution.grid.nt <= 2**15
    return len(setup.observations) <= 2000 and not setup.costly
