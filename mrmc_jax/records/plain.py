"""Records as the values that strict JSON can hold."""

import math
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = dict[str, Any]


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return plain(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain(record: Json) -> Json:
    """Lists for tuples, and None for NaN and infinity."""
    return {key: _plain(value) for key, value in record.items()}
