"""Write what a release computes. Run it ONLY on the package of that release, never on later code.

Writing a file anew with later code would hide the very changes that the tests are there to catch. After
adding a program, from the project's root:

    git worktree add ../released 46923b5
    PYTHONPATH=../released:tests python -P -m release.record 46923b5
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import matplotlib
from release import programs, programs_46923b5
from release.pins import EXPECTED, pinned

import rfaded_jax as rf

RELEASES = {
    "ff891e2": (programs.PROGRAMS, EXPECTED),
    "46923b5": (programs_46923b5.PROGRAMS, EXPECTED.with_name("expected_46923b5.json")),
}


def main(release):
    own, expected = RELEASES[release]
    package = Path(rf.__file__).parent
    tracked, unchanged = "ls-files --error-unmatch __init__.py", f"diff --quiet {release} -- ."
    if any(subprocess.run(["git", *test.split()], cwd=package).returncode for test in (tracked, unchanged)):
        raise SystemExit(f"{package} is not the package of release {release}. Nothing was written.")
    matplotlib.use("Agg")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    blocks = []
    with tempfile.TemporaryDirectory() as folder:
        shared = programs.Shared(Path(folder))
        for name, program in own.items():
            pins = pinned(program(shared))
            lines = (f"  {json.dumps(key)}: {json.dumps(pin.stored())}" for key, pin in pins.items())
            blocks.append(f' "{name}": {{\n' + ",\n".join(lines) + "\n }")
    expected.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
