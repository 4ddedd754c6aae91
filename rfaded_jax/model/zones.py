"""What ties the parameters of the storage zones together."""

from collections.abc import Collection, Mapping

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Scalar

ZONES = (("exchange", "storage"), ("exchange2", "storage2"))


def stored(values: Mapping[str, Scalar]) -> Scalar:
    """The capacity of all zones."""
    return sum(values.get(storage, 0.0) for _, storage in ZONES)


def with_retardation(values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """The values, with `retardation` as what the zones leave of `total_retardation`, if that is given."""
    if "total_retardation" not in values:
        return dict(values)
    return {**values, "retardation": values["total_retardation"] - stored(values)}


def check_total(fixed: Mapping[str, float], freed: Collection[str] = ()) -> None:
    """Raise unless `total_retardation` is absent, or fixed and leaves room for the mobile water."""
    if "total_retardation" in freed:
        raise InputError("total_retardation can be fixed, but not freed. Free retardation: it is reported.")
    if "total_retardation" not in fixed:
        return
    if "retardation" in (*fixed, *freed):
        raise InputError("retardation follows from total_retardation. Give one of the two.")
    if stored(fixed) >= fixed["total_retardation"]:
        raise InputError(
            "The zones hold all of total_retardation, or more. Lower storage, or raise the total."
        )
