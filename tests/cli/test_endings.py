"""Interrupts, full disks and repeated flags end a command plainly."""

import os
import subprocess
import sys

import pytest

from mrmc_jax.cli.parser import parse

# The interrupt arrives inside a garbage collector's callback, where Python forgets an exception.
IN_A_CALLBACK = """
import gc, os, signal, sys
from mrmc_jax import cli

def command(words):
    gc.callbacks.append(lambda *_: signal.raise_signal(signal.SIGINT))
    gc.collect()
    sys.exit("the command went on")

signal.signal(signal.SIGINT, signal.default_int_handler)
cli.parse = command
cli.main()
"""
WHILE_WRITING = """
import signal
from mrmc_jax.cli import interrupts

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupts.end_on_interrupt()
with interrupts.held_back():
    signal.raise_signal(signal.SIGINT)
    print("written", flush=True)
print("the command went on")
"""


@pytest.mark.parametrize(
    ("script", "printed"), [(IN_A_CALLBACK, ""), (WHILE_WRITING, "written")], ids=["callback", "writing"]
)
def test_one_interrupt_ends_a_command(script, printed):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip(), done.stderr.strip()) == (130, printed, "mrmc-jax: interrupted")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
def test_a_full_disk_on_standard_output_gets_a_message(data):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "mrmc_jax", "analyze", data / "crossed.csv"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "mrmc-jax: error: Cannot write to standard output: No space left on device.\n",
    )


@pytest.mark.parametrize(
    "words",
    [
        "analyze f --score a --score b",
        "analyze f --sheet a --sheet b",
        "analyze f --json --json",
        "size --margin 1 --margin 2",
    ],
)
def test_a_flag_given_twice_is_an_error(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(words.split())
    assert "is given twice" in capsys.readouterr().err


def test_flags_that_take_several_may_be_repeated_and_files_listed():
    options = parse(["analyze", "a", "b", "--test", "x", "--test", "y", "--each", "reader"])
    assert (options["file"], options["test"]) == (["a", "b"], ["x", "y"])
