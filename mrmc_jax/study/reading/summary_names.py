"""The words that mark a row or a column as a summary of the others."""

import re

# No reader or case is called so.
SURE = frozenset({"mean", "average", "avg", "median", "total", "totals", "stdev", "stddev", "variance"})
# These may be a name, or initials.
_POSSIBLE = frozenset(
    {"sum", "sd", "std", "deviation", "se", "sem", "cv", "var", "min", "minimum", "max", "maximum", "range", "count"}
    | {"consensus", "diff", "difference", "overall"}
)


def summary_word(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", label.casefold())
    return next((word for known in (SURE, _POSSIBLE) for word in words if word in known), None)
