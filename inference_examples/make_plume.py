"""Write plume.csv, the synthetic plume that the README fits. `rf.synthetic_plume` states its truth."""

from pathlib import Path

import rfaded_jax as rf

if __name__ == "__main__":
    plume = rf.synthetic_plume()
    table = plume.to_frame()[["x", "t", "c"]].rename(columns=lambda name: f"{name} ({plume.units[name]})")
    text = "# Synthetic data, written by make_plume.py\n" + table.to_csv(index=False, lineterminator="\n")
    Path(__file__).with_name("plume.csv").write_text(text)
