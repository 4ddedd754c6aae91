"""Write expected.json. Run it ONLY on the package of release ff891e2, never on later code.

The file holds what that release computed. Writing it anew with later code would hide the very
changes that the test is there to catch. After adding a program, from the project's root:

    git worktree add ../released ff891e2
    PYTHONPATH=../released:tests python -P -m release.record
"""

import json
import subprocess
import tempfile
from pathlib import Path

import jax
import matplotlib
from release.pins import EXPECTED, pinned
from release.programs import PROGRAMS, Shared

import rfaded_jax as rf

RELEASE = "ff891e2"


def main():
    package = Path(rf.__file__).parent
    tracked, unchanged = "ls-files --error-unmatch __init__.py", f"diff --quiet {RELEASE} -- ."
    if any(subprocess.run(["git", *test.split()], cwd=package).returncode for test in (tracked, unchanged)):
        raise SystemExit(f"{package} is not the package of release {RELEASE}. Nothing was written.")
    matplotlib.use("Agg")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    blocks = []
    with tempfile.TemporaryDirectory() as folder:
        shared = Shared(Path(folder))
        for name, program in PROGRAMS.items():
            pins = pinned(program(shared))
            lines = (f"  {json.dumps(key)}: {json.dumps(pin.stored())}" for key, pin in pins.items())
            blocks.append(f' "{name}": {{\n' + ",\n".join(lines) + "\n }")
    EXPECTED.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
