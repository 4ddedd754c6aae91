"""Synthetic slugs as loggers record them: clean, or with one fault of a random size."""

import numpy as np
from scipy import stats

import rfaded_jax as rf

DISTANCE, MASS, READINGS = 100.0, "600 g", 400
CAUSES = {
    "clean": None,
    "drift": "drift",
    "settling": "a settling probe",
    "ceiling": "a ceiling",
    "spike": "spike",
    "gap": "a gap",
    "second slug": "a second",
    "dead logger": "a dead logger",
    "dip": "a dip",
    "summer time": "summer time",
}
"""Each fault, and the words by which a message names it."""


def faulty(fault, seed):
    """The data, the keywords that read them, and the true discharge in m3/s.

    The curve is the flux-averaged solution of the advection-dispersion equation; half have a slow tail too.
    """
    random = np.random.default_rng([seed, list(CAUSES).index(fault)])
    uniform, sign = random.uniform, random.choice([-1, 1])
    mean, peclet, discharge = uniform(1500, 2500), 10 ** uniform(1.5, 2.4), 10 ** uniform(-2, -1)
    times = stats.invgauss(2 / peclet, scale=mean * peclet / 2)
    stored = random.choice([0, uniform(0.05, 0.25)])
    late = stats.exponnorm(uniform(1, 2), mean, times.std())

    def curve(t):
        return 600 / discharge * ((1 - stored) * times.pdf(t) + stored * late.pdf(t))

    t = 30.0 * (np.arange(READINGS) - random.integers(40, 120))
    c, spread = curve(t), times.std()
    height, peak, background = c.max(), t[c.argmax()], uniform(1, 10) * c.max()
    if fault == "drift":
        c += sign * uniform(0.02, 0.3) * height * t / np.ptp(t)
    elif fault == "settling":
        c += sign * 10 ** uniform(-1.7, 0.5) * height * np.exp((t[0] - t) / (uniform(0.05, 0.3) * -t[0]))
    elif fault == "second slug":
        c += uniform(0.3, 1.5) * curve(t - uniform(6 * spread, max(7 * spread, t[-1] - 1.5 * mean)))
    elif fault == "spike":
        c[random.choice(t.size, random.integers(1, 4))] += sign * height * 10 ** uniform(-0.7, 1)
    c = (-c if fault == "dip" else c) + random.normal(0, 10 ** uniform(-3, -2.2) * height, t.size)
    if fault == "ceiling":
        c = np.minimum(c, uniform(0.4, 0.9) * height)
    elif fault == "dead logger":
        dead = t > peak + uniform(0, 2.5) * spread
        c[dead] = random.choice([-background, c[dead][0]])
    elif fault == "gap":
        kept = np.abs(t - peak - uniform(-0.5, 0.5) * spread) > uniform(0.4, 1.2) * spread
        t, c = t[kept], c[kept]
    c, reading = np.round(background + c, 3), {"x": DISTANCE, "injected": MASS}
    if fault != "summer time":
        return {"t (s)": t, "c (mg/L)": c}, reading, discharge
    change = 30 * round((peak + uniform(-2, 2) * spread) / 30)
    release = np.datetime64("2025-03-30T02:00:00") - np.timedelta64(change, "s")
    stamps = release + (t + 3600 * (t >= change)).astype("timedelta64[s]")
    data = {"Date Time": stamps.astype(str).tolist(), "c (mg/L)": c}
    return data, reading | {"release": str(release), "time_unit": "s"}, discharge


def by_moments(data, reading):
    """The discharge and the warnings."""
    result = rf.moments(data, **reading)
    return result.series[0].values["discharge"], result.warnings


def by_fit(data, reading):
    """The same, from the storage model."""
    result = rf.fit(data, "storage", free=["background"], progress=False, **reading)
    return result.derived["discharge"].value, result.warnings


def outcome(verb, fault, seed):
    """Whether the discharge is within 3%, whether the fault is named, and whether another is blamed."""
    data, reading, discharge = faulty(fault, seed)
    try:
        found, said = verb(data, reading)
    except rf.InputError as error:
        found, said = None, [str(error)]
    blames = [text for text in said if text.startswith(("The record has", "The curve is a dip"))]
    blames += [text for text in said if "seems to drift" in text]
    named = [text for text in blames if CAUSES[fault] and CAUSES[fault] in text]
    return found is not None and abs(found / discharge - 1) < 0.03, bool(named), named != blames
