"""How the results of a program are written down, and held against those of the release."""

import inspect
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

EXPECTED = Path(__file__).with_name("expected.json")


@dataclass
class Near:
    """Numbers that may differ from the release's by `rel` of each, plus `atol`."""

    value: object
    rel: float = 1e-6
    atol: object = 1e-10

    def stored(self):
        return np.char.mod("%.10g", np.asarray(self.value, float)).astype(float).tolist()

    def check(self, released):
        value, released = np.asarray(self.value, float), np.asarray(released)
        assert value.shape == released.shape
        assert np.all(np.isclose(value, released, rtol=self.rel, atol=self.atol)), f"{value} for {released}"


@dataclass
class Same:
    """Plain data that must equal the release's."""

    value: object

    def stored(self):
        return json.loads(json.dumps(self.value, default=lambda array: array.tolist()))

    def check(self, released):
        assert self.stored() == released, f"{self.stored()} for {released}"


@dataclass
class Names:
    """Names that may be added to, but never taken from."""

    value: object

    def stored(self):
        return " ".join(sorted("_".join(name.split()) for name in self.value))

    def check(self, released):
        lost = set(released.split()) - set(self.stored().split())
        assert not lost, f"lost {sorted(lost)}"


def members(thing):
    """Its public attributes and methods."""
    return Names([name for name in dir(thing) if not name.startswith("_")])


def keys(record):
    """Each key of a strict JSON object, at any depth, with the type of its value."""
    return Names(set(_typed(json.loads(json.dumps(record, allow_nan=False)), "")))


def _typed(value, path):
    yield f"{path}:{type(value).__name__}"
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _typed(item, f"{path}.{key}")
    elif isinstance(value, list) and path.endswith((".warnings", ".notes")):
        # Whether there are any may change.
        assert all(isinstance(item, str) for item in value), path
    elif isinstance(value, list):
        for item in value:
            yield from _typed(item, f"{path}[]")


def signature(function, any_default=()):
    """Each parameter's place or kind, and its default. New parameters may come, if they are optional."""
    return _Signature(function, any_default)


class _Signature(Names):
    def __init__(self, function, any_default):
        self.value, self.required = [], []
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            if p.kind is p.VAR_KEYWORD:
                self.value.append("**")
                continue
            where = "keyword" if p.kind is p.KEYWORD_ONLY else f"{place}{'/' * (p.kind is p.POSITIONAL_ONLY)}"
            if p.default is p.empty:
                self.required.append(f"{where}:{p.name}")
            else:
                self.value.append(f"{where}:{p.name}={'...' if p.name in any_default else repr(p.default)}")
        self.value += self.required

    def check(self, released):
        super().check(released)
        assert set(self.required) <= set(released.split()), f"requires {self.required}"


def pinned(results):
    """A program's results by name, with plain data taken as `Same`."""
    return {name: pin if isinstance(pin, Near | Names) else Same(pin) for name, pin in results}
