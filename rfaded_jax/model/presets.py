"""The named models. The command line reads them for its help, so this module must not import JAX."""

_RIESZ = ("k_alpha", "alpha", "k_beta", "beta", "velocity")
_MEMORY = ("k_beta", "velocity", "k_gamma", "gamma")
_STORAGE = ("k_beta", "velocity", "exchange", "storage")

MODELS: dict[str, tuple[str, ...]] = {
    "riesz": _RIESZ,
    "rfaded": (*_RIESZ, "k_gamma", "gamma", "tau"),
    "ade": ("k_beta", "velocity"),
    "skewed": ("k_beta", "beta", "skew", "velocity"),
    "memory": _MEMORY,
    "delay": (*_MEMORY, "tau"),
    "storage": _STORAGE,
    "storage2": (*_STORAGE, "exchange2", "storage2"),
    "tempered": (*_MEMORY, "tempering"),
}
"""The transport parameters that each model leaves free."""

COMPARED = ("ade", "skewed", "memory", "delay", "storage", "tempered")
"""The models that `compare` fits unless it is told."""

LATE_TAIL = ("storage", "tempered", "memory")
WIDE_TAIL = ("skewed", "riesz", "memory")
"""The models that give a station's curve a late tail, and those that give a snapshot a long one."""
