"""From the arguments that the verbs share to observations and options."""

import os
from dataclasses import fields
from typing import Any

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.reading import read_inflow, read_observations
from rfaded_jax.inference.options import Options
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import Experiment

_NAMED_SOURCES = ("pulse", "step", "flush")


def prepare(data: Any, **options: Any) -> tuple[Observations, Options]:
    """Read `data`, and the options that go with it."""
    observations = read_observations(data)
    return observations, read_options(observations, **options)


def read_options(observations: Observations | None, **options: Any) -> Options:
    """Check the options' names, and read `source` on the observations' clock if it is a measured curve."""
    for name in options:
        require_choice("option", name, [field.name for field in fields(Options) if field.name != "inflow"])
    source = options.get("source", "pulse")
    if isinstance(source, str) and source not in _NAMED_SOURCES and not os.path.exists(source):
        raise InputError(
            f"The source {source!r} is no file, and not one of {', '.join(_NAMED_SOURCES)}. Give either."
        )
    if not (isinstance(source, str) and source in _NAMED_SOURCES):
        curve = (
            source if isinstance(source, tuple) and len(source) == 2 else read_inflow(source, observations)
        )
        options |= {"source": "inflow", "inflow": Experiment("inflow", inflow=curve).inflow}
    if not isinstance(options.get("domain", "line"), str):
        options["domain"] = Experiment(domain=options["domain"]).domain
    return Options(**options)
