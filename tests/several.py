"""Synthetic curves of several tracers and columns, by a Fourier inversion of their own."""

import numpy as np

import rfaded_jax as rf

STREAM = {"velocity": 1.4, "k_beta": 0.7, "exchange": 0.03, "storage": 0.4}
SOIL = {"exchange": 0.6, "storage": 0.7}


def inverted(transform, t, nodes=4096):
    """The trapezoid rule on a Bromwich line."""
    period = 4 * np.max(t)
    s = (20 + 2j * np.pi * np.arange(nodes)) / period
    values = transform(s) * np.append(0.5, np.ones(nodes - 1))
    return 2 / period * (np.exp(np.outer(t, s)) @ values).real


def root(s, velocity, k_beta, exchange=0.0, storage=1.0, decay=0.0, storage_decay=0.0, retardation=1.0):
    held = storage * (s + storage_decay)
    return np.sqrt(velocity**2 + 4 * k_beta * (retardation * s + decay + exchange * held / (exchange + held)))


def slug(x, t, mass, **p):
    """A pulse on the open line."""
    return inverted(
        lambda s: mass * np.exp(x * (p["velocity"] - root(s, **p)) / (2 * p["k_beta"])) / root(s, **p), t
    )


def effluent(x, t, duration, **p):
    """The flux-averaged outflow of a column, for a unit inflow of some duration."""
    return inverted(
        lambda s: (
            -np.expm1(-s * duration) / s * np.exp(x * (p["velocity"] - root(s, **p)) / (2 * p["k_beta"]))
        ),
        t,
    )


def uptake_length(velocity, k_beta, loss):
    return (velocity + np.sqrt(velocity**2 + 4 * k_beta * loss)) / (2 * loss)


def pair(seed=0, places=(50.0,), stream=STREAM, noise=0.01, **reactive):
    """Salt in mg/L and a nutrient in ug/L, from 400 g and 0.8 g in 2 L/s. By default its decay is 0.03."""
    rng, reactive, parts = np.random.default_rng(seed), reactive or {"decay": 0.03}, []
    for tracer, amount, background, own in (("Cl", 400e3, 8.0, {}), ("N", 0.8e6, 2.5, reactive)):
        for x in places:
            t = np.linspace(0.2, 3.6, 40) * x / stream["velocity"]
            c = slug(x, t, amount / 120 * stream["velocity"], **stream | own)
            parts.append((x + 0 * t, t, rng.normal(background + c, noise * c.max()), [tracer] * t.size))
    x, t, c, tracer = map(np.concatenate, zip(*parts, strict=True))
    return rf.Observations(
        x, t, c, tracer=tracer, units={"x": "m", "t": "min", "c": "mg/L", "c[tracer=N]": "ug/L"}
    )


PAIR = {"injected": ["400 g", "0.8 g"], "noise": "gaussian"}


def columns(seed=0, speeds=(10.0, 25.0, 60.0), soil=SOIL, noise=0.01):
    """One soil of 30 cm at several speeds, with a dispersivity of 0.8 cm. Also the keywords and the truth."""
    rng, parts, truth, fix = np.random.default_rng(seed), [], dict(soil), {"c0": 1.0}
    for label, v in zip("ABCDEFGHIJKLMNOPQRST", speeds, strict=False):
        t, fix[f"duration[{label}]"] = np.linspace(0.3, 7, 45) * 30 / v, 60 / v
        c = effluent(30.0, t, 60 / v, velocity=v, k_beta=0.8 * v, **soil)
        parts.append((t, rng.normal(c, noise), [label] * t.size))
        truth |= {f"velocity[{label}]": v, f"k_beta[{label}]": 0.8 * v}
    t, c, series = map(np.concatenate, zip(*parts, strict=True))
    keywords = {
        "source": "step",
        "domain": "column",
        "concentration": "flux",
        "noise": "gaussian",
        "fix": fix,
    }
    return (
        rf.Observations(30.0, t, c, series=series),
        keywords | {"per_series": ["velocity", "k_beta"]},
        truth,
    )
