"""Why the data leave a storage zone open, if they do, and what they determine instead."""

from collections.abc import Iterator, Mapping

from rfaded_jax.fitting.advice.parts import by_part
from rfaded_jax.fitting.derived.balance import is_loose
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.model.layout import name_of, reach_labels
from rfaded_jax.model.wording import listed

_FAST = 5  # The Damkohler number above which a zone keeps up with the curve.
_SUMS = ("mean_velocity", "effective_dispersion")
_READ = (*_SUMS, "residence_time", "residence_time2", "damkohler", "damkohler2")


def zone_warnings(fit: FitResult, derived: Mapping[str, Derived]) -> Iterator[str]:
    """One warning for each cause, with the reaches in which it holds."""
    if fit._parts:
        labels_of = {id(own): part.label for part, own in fit._parts}
        yield from by_part(fit, lambda own: zone_warnings(own, _own(derived, labels_of[id(own)])))
        return
    found: dict[str, list[str]] = {}
    record = float(fit.observations.t.max()) - fit.values.get("t0", 0.0)
    labels: list = [None] if fit.options.reaches is None else reach_labels(len(fit.options.reaches))
    for number, label in enumerate(labels, 1):
        own = {kind: derived[name] for kind in _READ if (name := name_of(kind, label)) in derived}
        for text in _causes(fit._layout.local(fit.parameters, number), own, record):
            found.setdefault(text, []).extend([str(number)] if label else [])
    for text, numbers in found.items():
        yield f"In reach {', '.join(numbers)}: {text}" if numbers else text


def _own(derived: Mapping[str, Derived], label: str | None) -> dict[str, Derived]:
    """The quantities, with those of one part under their plain names."""
    if label is None:
        return dict(derived)
    plain = {
        n.replace(f"[{label}]", "").replace(f"[{label},", "["): one
        for n, one in derived.items()
        if label in n
    }
    return {**derived, **plain}


def _causes(
    estimates: Mapping[str, Estimate], derived: Mapping[str, Derived], record: float
) -> Iterator[str]:
    for suffix, label in (("", "storage zone"), ("2", "second zone")):
        exchange, storage = names = [name + suffix for name in ("exchange", "storage")]
        if not {f"residence_time{suffix}", f"damkohler{suffix}"} <= derived.keys():
            continue
        loose = [n for n in (*names, "k_beta") if estimates[n].free and is_loose(estimates[n].interval)]
        stay = derived[f"residence_time{suffix}"].value / record
        fast = derived[f"damkohler{suffix}"].value > _FAST
        if stay > 0.2 and fast and storage in loose:
            continue  # Neither is true of a zone that the data leave wholly open, and other warnings say so.
        if stay > 0.2 and storage in loose:
            rate = (
                "Do not report" if exchange in loose else f"The data determine that rate, {exchange}, but not"
            )
            yield (
                f"The {label} is slow: it gives little back within the record, and looks like a loss. "
                f"{rate} its size, its residence time or the mean velocity. A longer record would help."
            )
        elif fast and set(loose) & set(names):
            known = [name for name in _SUMS if name in derived and not is_loose(derived[name].interval)]
            what = f"The data determine {listed(known)}, but not" if known else "The data do not determine"
            yield f"The {label} is fast, and looks like dispersion. {what} the zone's own size and rate."
        elif loose == ["k_beta"] and not suffix:
            yield (
                "The storage zone can do all of the spreading, so the data give k_beta only an upper limit. "
                "effective_dispersion is that of both together."
            )
