"""How the words after a flag become its value."""

import argparse
import csv
import re
from collections.abc import Sequence

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_TAKE_NUMBERS = ("--margin", "--at", "--cutoffs")


class Once(argparse.Action):
    """argparse would keep the last of two values, and drop the other without a word."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        if hasattr(namespace, self.dest):
            advice = " For a sheet for each reader, use --each reader." if flag == "--sheet" else ""
            parser.error(f"{flag} is given twice. Give it once.{advice}")
        setattr(namespace, self.dest, self.const if self.nargs == 0 else values)


class Where(argparse.Action):
    """Gathers COL=VALUE into the values of each column."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        column, equals, value = str(values).partition("=")
        if not equals or not column:
            parser.error(f"--where takes COL=VALUE, such as Site=A; got {values!r}")
        vars(namespace).setdefault(self.dest, {}).setdefault(column, []).append(value)


class ScoreColumns(argparse.Action):
    """One name, or a list of them if the flag is repeated."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest, None)
        names = [earlier] if isinstance(earlier, str) else earlier
        setattr(namespace, self.dest, values if names is None else [*names, values])


class ForGroups(argparse.Action):
    """One value, or GROUP=VALUE for each group of --by. ``const`` converts a value's text."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        group, equals, text = str(values).rpartition("=")
        earlier = getattr(namespace, self.dest, {})
        if not isinstance(earlier, dict) or group in earlier or (earlier and not equals):
            parser.error(f"{flag} is given twice. Give it once or, with --by, once for each group as GROUP=VALUE.")
        try:
            value = self.const(text)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from error
        setattr(namespace, self.dest, earlier | {group: value} if equals else value)


class ChoicesForGroups(tuple[str, ...]):
    def __contains__(self, value: object) -> bool:
        return super().__contains__(str(value).rpartition("=")[2])


def codes(text: str) -> list[str]:
    return next(csv.reader([" ".join(text.split())], skipinitialspace=True)) or [""]


def margin(text: str) -> float | list[float]:
    try:
        ends = [float(end) for end in text.split()]
    except ValueError:
        ends = []
    if not ends:
        raise argparse.ArgumentTypeError(f"give one number, or two with a space between; got {text!r}")
    return ends[0] if len(ends) == 1 else ends


def numbers(text: str) -> list[float]:
    words = text.replace(",", " ").split()
    if not words or not all(re.fullmatch(_NUMBER, word) for word in words):
        raise argparse.ArgumentTypeError(f"give numbers, with spaces between; got {text!r}")
    return [float(word) for word in words]


def joined_numbers(words: Sequence[str]) -> list[str]:
    """Make the numbers after a flag one word: argparse would take -2e1 for a flag, and FILE for a number."""
    joined: list[str] = []
    for word in words:
        flag, has_value, _ = joined[-1].partition("=") if joined else ("", "", "")
        if flag in _TAKE_NUMBERS and not has_value and re.fullmatch(f"([^-].*=)?{_NUMBER}(,{_NUMBER})*", word):
            joined[-1] += f"={word}"
        elif flag in _TAKE_NUMBERS and re.fullmatch(_NUMBER, word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined
