"""The `mrmc-jax` command. Nothing heavy is imported until the arguments have been parsed."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from mrmc_jax.cli.parser import parse
from mrmc_jax.errors import AnalysisWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not cost the user the result.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = parse(sys.argv[1:] if argv is None else argv)
    try:
        from mrmc_jax.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AnalysisWarning)  # each command prints its own
            getattr(commands, options.pop("command"))(**options)
        sys.stdout.flush()
    except InputError as error:
        print(f"mrmc-jax: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nmrmc-jax: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does; without this, Python complains again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
