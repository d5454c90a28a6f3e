"""Without cut-offs, each group's categories are its own scores. That needs a word where the groups differ in them."""

from collections.abc import Mapping

import numpy as np

from mrmc_jax.analysis.categories.grading import ordinal_grades
from mrmc_jax.errors import InputError
from mrmc_jax.wording import option


def grade_warnings(scores: Mapping[str, np.ndarray], share_a_scale: bool) -> tuple[dict[str, str], dict[str, str]]:
    """By group: why its scores cannot be taken as grades; and, for the others, which of the grades it lacks."""
    grades, refusals = {}, {}
    for group, values in scores.items():
        try:
            grades[group] = {f"{grade:.7g}" for grade in ordinal_grades(values)}
        except InputError as error:
            refusals[group] = f"No categories are given. {error}"
    if not share_a_scale:
        return refusals, {}
    everywhere = sorted(set().union(*grades.values()), key=float)
    lacking = {
        group: (
            f"No reading is {' or '.join(sorted(set(everywhere) - own, key=float))}, so the categories are fewer than "
            "in the whole table, and the weighted indices and Gwet's AC cannot be compared across groups. For the same "
            f"categories in all, set {option('cutoffs')} to {', '.join(everywhere[1:])}."
        )
        for group, own in grades.items()
        if len(own) < len(everywhere)
    }
    return refusals, lacking
