"""The analyses of several groups as one DataFrame."""

import math

import pandas as pd

from mrmc_jax.presentation.frames import comparisons_frame
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.records.plain import Json

# These stay whole numbers and flags in the row of a group that has none.
_NULLABLE = dict.fromkeys(("readers", "cases", "differences", "clusters"), "Int64") | dict.fromkeys(
    ("model_based", "direction_guessed"), "boolean"
)


def groups_frame(result: GroupsRecord) -> pd.DataFrame:
    rows: list[Json] = []
    columns: list[str] = []
    for group in result.groups:
        if group in result.reasons:
            rows.append({"group": group, "reason": result.reasons[group]})
            continue
        options, frame = result.analyses[group].options, comparisons_frame(result.analyses[group])
        low, high = options.margin or (math.nan, math.nan)
        scale = {"units": options.units, "transform": options.transform, "margin_low": low, "margin_high": high}
        rows += [{"group": group, **dict(zip(frame.columns, row, strict=True)), **scale} for row in frame.to_numpy()]
        columns += frame.columns.tolist()
    whole = pd.DataFrame(rows, columns=["group", *dict.fromkeys(columns), *scale])
    return whole.astype({name: kind for name, kind in _NULLABLE.items() if name in whole})
