"""`python -m mrmc_jax` is `mrmc-jax`."""

from mrmc_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
