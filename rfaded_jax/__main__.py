"""`python -m rfaded_jax` is the command `rfaded`."""

from rfaded_jax.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
