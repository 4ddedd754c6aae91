"""The data's own scales, which make every parameter a pure number whatever the units."""

from collections.abc import Mapping

import equinox as eqx

from rfaded_jax.model.parameters import PARAMETERS, kind_of
from rfaded_jax.model.plume import holdup, lean
from rfaded_jax.model.tracing import Scalar


class Scales(eqx.Module):
    """Sizes that are typical of the data.

    Attributes:
        length: The spread of the plume, sqrt(D age) of a classical fit.
        time: How long the plume takes to pass a station, or to spread by `length`.
        age: The time since the release.
        concentration: The height of the signal above the background.
        origins: What a parameter is measured from, where that is not zero.
        units: A parameter's unit, where it does not follow from the scales above.
    """

    length: Scalar
    time: Scalar
    age: Scalar
    concentration: Scalar
    origins: dict[str, Scalar]
    units: dict[str, Scalar]

    def frame(self, name: str, values: Mapping[str, Scalar]) -> tuple[Scalar, Scalar]:
        """(origin, unit), such that the parameter is origin + unit * its dimensionless value.

        Of `values`, only parameters that come before `name` in `PARAMETERS` are read. Rates are
        measured against the retardation that R and the memory give together, and the velocity
        through the drift of the peak, which undoes the strongest correlations.
        """
        origin = self.origins.get(name, 0.0)
        if name in self.units or kind_of(name) in self.units:
            return origin, self.units[name if name in self.units else kind_of(name)]
        parameter = PARAMETERS[kind_of(name)]
        length, time = parameter.powers(values)
        unit = self.length**length * self.time**time * self.concentration**parameter.concentration
        if parameter.per_time:
            unit = unit / self.age
        # A user's own parameter may bear the name of a memory term's.
        values = {key: value for key, value in values.items() if key not in self.units}
        if parameter.against == "holdup":
            unit = unit * holdup(values, self.time)
        elif parameter.against == "retardation":
            unit = unit * values["retardation"]
        if name == "velocity":
            origin = -lean(values, self.age, holdup(values, self.time))
        return origin, unit
