"""What ties the parameters of the storage zones together."""

from collections.abc import Collection, Mapping

import numpy as np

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


def with_second_loss(values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """The values, with `storage_decay` as `storage_decay2` too, if the second zone has no loss of its own."""
    if values.get("storage_decay2") is not None or values.get("storage_decay") is None:
        return dict(values)
    return {**values, "storage_decay2": values["storage_decay"]}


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


def zones_in_order(values: Mapping[str, Scalar], alike: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """The values with the slower zone second, wherever `alike` marks all their parameters as exchangeable.

    If each zone has its own loss, the two losses are swapped too, and must be marked as well.
    """
    pairs = [*zip(*ZONES, strict=True), *[("storage_decay", "storage_decay2")] * ("storage_decay2" in values)]
    other = dict(pairs) | {second: first for first, second in pairs}
    if not all(kind in alike for kind in other) or len({np.shape(values[kind]) for kind in other}) > 1:
        return dict(values)
    slower_first = values["storage"] * values["exchange2"] > values["storage2"] * values["exchange"]
    # `alike` runs along the values' first axis, such as the reaches. Transpose to broadcast it over draws.
    swap: np.ndarray = (np.transpose(slower_first) & np.all([alike[kind] for kind in other], axis=0)).T
    swapped = {
        kind: np.where(swap, np.asarray(values[other[kind]]), np.asarray(values[kind])) for kind in other
    }
    return {**values, **{kind: value[()] for kind, value in swapped.items()}}
