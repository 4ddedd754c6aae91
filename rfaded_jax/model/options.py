"""What a user asks of a calibration: the model, the experiment and the noise."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import Experiment, amplitude_of
from rfaded_jax.model.field import VARIED, WAVE, Field, waves_of
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.layout import Layout, Name, parse
from rfaded_jax.model.parameters import PARAMETERS, Parameter
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.problem import Problem

EXPERIMENT = ("source", "inflow", "domain", "inlet", "concentration")
METHODS = ("auto", "grid", "exact")


@dataclass(frozen=True)
class Options:
    """The options that `fit`, `sample`, `compare` and `numpyro_model` share. `fit` describes each.

    `experiment` says what kind of release and reading it is; its numbers stand in `fix` and `start`.
    Each of `extra` is (start, lower, upper). `reaches` holds the end of every reach.
    `fields` holds every unknown function: those of `vary`, the "source", and the user's own.
    `injected` and `discharge` are in the data's own units, and `injected` may be each tracer's.
    With several problems, `members` says which of them each series belongs to.
    """

    model: str = "riesz"
    experiment: Experiment = field(default_factory=Experiment)
    fix: Mapping[str, float] = field(default_factory=dict)
    free: Sequence[str] = ()
    start: Mapping[str, float] = field(default_factory=dict)
    noise: str = "mixed"
    student_t: float | None = None
    correlated: bool = False
    mass_per_series: bool = False
    bin_width: float | None = None
    cumulative: bool = False
    method: str = "auto"
    grid: Grid | None = None
    problem: Any = None
    extra: Mapping[str, Any] = field(default_factory=dict)
    reaches: tuple[float, ...] | None = None
    share: Sequence[str] = ()
    injected: Any = None
    discharge: tuple[float, ...] | None = None
    independent: bool = False
    vary: Sequence[str] = ()
    fields: Mapping[str, Field] = field(default_factory=dict)
    per_series: Sequence[str] = ()
    reactive: Sequence[str] = ()
    channel_width: float | None = None
    members: Sequence[int] = ()

    # The keywords of `fit` that the experiment holds.
    source, inflow, domain, inlet, concentration = (
        property(attrgetter(f"experiment.{name}")) for name in EXPERIMENT
    )

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """Options from keywords that may spell the experiment out."""
        if spelled := {name: keywords.pop(name) for name in EXPERIMENT if name in keywords}:
            keywords["experiment"] = Experiment(**spelled)
        return cls(**keywords)

    def parameter(self, name: str) -> Parameter:
        """A parameter's row of the table. The user's own win, so that a new built-in name breaks nothing."""
        kind = name if name in self.extra else parse(name)[0]
        if kind not in self.extra:
            return WAVE if kind in map(waves_of, self.fields) else PARAMETERS[kind]
        _, lower, upper = self.extra[kind]
        return Parameter("own", lower, upper, "[]", "linear", ("Normal", 0.0, 10.0))

    @staticmethod
    def kind_of(name: str) -> str:
        """A name without its label."""
        return parse(name).kind

    def layout_of(self, names: Iterable[str]) -> Layout:
        """The layout behind the names of a result."""
        return Layout.read(names, self.parameter, self.per_series)

    @property
    def asked(self) -> dict[str, Name]:
        """Each name in `fix`, `free` and `start`, taken apart."""
        names = (*self.fix, *self.free, *self.start)
        return {name: Name(name, None, None) if name in self.extra else parse(name) for name in names}

    @property
    def unknown_source(self) -> Field | None:
        """The history of the inflow, if that is to be found. `inflow` then holds only its times."""
        return self.fields.get("source") if self.problem is None else None

    def __post_init__(self) -> None:
        require_choice("model", self.model, MODELS)
        require_choice("method", self.method, METHODS)
        if isinstance(self.vary, Mapping):
            raise InputError('`vary` takes names, as in ["k_beta"]. For a Field of your own, give `extra`.')
        extra = dict(self.extra or {})
        own = {name: extra.pop(name) for name in list(extra) if isinstance(extra[name], Field)}
        vars(self).update(
            fix={name: _number(name, value) for name, value in dict(self.fix or {}).items()},
            start={name: _number(name, value) for name, value in dict(self.start or {}).items()},
            extra={name: _extra(name, value) for name, value in extra.items()},
            fields={**self.fields, **own},
            **{name: _names(getattr(self, name)) for name in ("free", "share", "vary", "reactive")},
            members=tuple(self.members),
        )
        self._settle_series()
        if self.student_t is not None and not _number("student_t", self.student_t) > 1:
            raise InputError(
                f"student_t = {self.student_t} is out of range. Give degrees of freedom above 1; 4 is usual."
            )
        vars(self).update(
            {n: tuple(vars(self)[n]) for n in ("reaches", "discharge") if vars(self)[n] is not None}
        )
        if isinstance(self.injected, list):
            vars(self)["injected"] = tuple(self.injected)
        if self.channel_width is not None and not _number("channel_width", self.channel_width) > 0:
            raise InputError(f"channel_width = {self.channel_width} is out of range. Give a width above 0.")
        if self.share and self.reaches is None:
            raise InputError("Only reaches can share a parameter. Add --reaches, or leave --share out.")
        if self.independent and self.correlated:
            raise InputError("Residuals cannot be both --independent and --correlated. Leave one out.")
        for name in self.vary:
            require_choice("coefficient to vary", name, VARIED)
            if name in own:
                raise InputError(f"{name} is both varied and a Field of your own. Leave one out.")
        if self.vary and (self.reaches is not None or self.method == "exact"):
            raise InputError("A coefficient that varies needs the grid. Leave --reaches and --method out.")
        self._check_own_problem(bool(own))

    def _settle_series(self) -> None:
        """`mass_per_series` is a case of `per_series`, and a name with the label of a series implies it."""
        implied = [
            each.kind for each in self.asked.values() if each.label and not (each.reach or each.tracer)
        ]
        amplitude = [amplitude_of(self.experiment)] * bool(self.mass_per_series)
        kinds = _names([*_names(self.per_series), *implied, *amplitude])
        vars(self).update(per_series=kinds, mass_per_series=amplitude_of(self.experiment) in kinds)

    def _check_own_problem(self, takes_fields: bool) -> None:
        if isinstance(self.problem, list):
            vars(self)["problem"] = tuple(self.problem)
        each = self.problem if isinstance(self.problem, tuple) else [self.problem]
        if all(one is None or isinstance(one, Problem) for one in each) and (self.extra or takes_fields):
            raise InputError("`extra` needs `problem` to be a function: problem(params, **extra).")
        if self.problem is not None and not all(isinstance(one, Problem) or callable(one) for one in each):
            raise InputError("`problem` is neither a Problem nor a function that returns one. Give either.")
        if self.problem is not None:
            for name in ("source", "domain", "inlet", "concentration", "mass_per_series", "reaches"):
                if getattr(self, name) != getattr(Options(), name):
                    raise InputError(f"A Problem states its own release and domain. Leave `{name}` out.")


def _names(names: Any) -> tuple[str, ...]:
    if names and not isinstance(names, Iterable):
        raise InputError(f'{names!r} is no name of a parameter. Give a list of names, such as ["k_beta"].')
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names or ()))


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} = {value!r} is not a finite number. Give one.")
    return number


def _extra(name: str, value: Any) -> tuple[float, float, float]:
    if not isinstance(value, tuple | list):
        return _number(name, value), -math.inf, math.inf
    if len(value) != 3 or not (value[1] <= value[0] <= value[2] and value[1] < value[2]):
        raise InputError(f"extra {name} = {value!r} is not usable. Give a start, or (start, lower, upper).")
    return _number(name, value[0]), float(value[1]), float(value[2])
