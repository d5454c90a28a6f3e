"""Pieces that messages share."""

from collections.abc import Sequence


def option(name: str) -> str:
    """Name an option for Python and for the command line at once."""
    return f"{name}= (--{name.replace('_', '-')})"


def switch(name: str) -> str:
    """The same for an option that is on or off."""
    return f"{name}=True (--{name.replace('_', '-')})"


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listing(values: Sequence[object], most: int = 20) -> str:
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(count: int, noun: str) -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun[:-1]}ies" if noun.endswith("y") else f"{count:,} {noun}s"
