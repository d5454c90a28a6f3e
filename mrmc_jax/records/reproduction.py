"""The paper's experiments, as they were run again."""

from dataclasses import dataclass

import pandas as pd

from mrmc_jax.records.analysis import AnalysisRecord

N_DIFFERENCES, N_STUDIES = 100_000, 1_000
READINGS = {
    "sd": "The paper's values of sigma_C^2 are taken as standard deviations, as its authors' code took them. "
    "This matches the published figures, but not equations 21 and 23 at the stated values.",
    "variance": "The paper's values of sigma_C^2 are taken as variances, as its text and equations say. "
    "The published figures differ, because the authors' code took them as standard deviations.",
}


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionRecord:
    sigma_c: str
    section_2_6: pd.DataFrame
    section_2_7: pd.DataFrame
    _example: AnalysisRecord
