"""The scale that an analysis works on: the scores themselves, or their logarithms."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Values = TypeVar("Values", float, np.ndarray)

BASES = {"log": math.e, "log10": 10.0}


@dataclass(frozen=True)
class Scale:
    transform: str | None

    def forward(self, values: Values) -> Values:
        return values if self.transform is None else np.log(values) / math.log(BASES[self.transform])

    def back(self, values: Values) -> Values:
        with np.errstate(over="ignore"):
            return values if self.transform is None else np.power(BASES[self.transform], values)

    def span(self, ends: tuple[float, float], joint: str = "to") -> str:
        """A margin in words."""
        text = f"{ends[0]:g} {joint} {ends[1]:g}"
        return f"the ratios {text}" if self.transform else text
