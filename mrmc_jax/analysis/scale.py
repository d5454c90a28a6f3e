"""The scale that an analysis works on: the scores themselves, or their logarithms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

BASES = {"log": math.e, "log10": 10.0}


@dataclass(frozen=True)
class Scale:
    transform: str | None

    def forward(self, values: Any) -> Any:
        return values if self.transform is None else np.log(values) / math.log(BASES[self.transform])

    def back(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return values if self.transform is None else np.power(BASES[self.transform], values)
