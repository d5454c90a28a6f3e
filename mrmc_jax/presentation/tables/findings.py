"""The main result in words."""

from mrmc_jax.presentation.tables.table import limit_cells
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import Comparison, main_comparisons


def _finding(comparison: Comparison, lead: str = "") -> str | None:
    sentences = [lead, *(test.sentence for test in (comparison.agreement_test, comparison.difference_test) if test)]
    return f"{comparison.kind}, {comparison.label}. {' '.join(filter(None, sentences))}" if any(sentences) else None


def _limits_in_words(comparison: Comparison, options: Options) -> str:
    _, lower, upper = limit_cells(comparison, ratio=options.in_ratios)
    return f"The limits{' of the ratio' if options.in_ratios else ''} are {lower} and {upper}."


def main_findings(result: AnalysisRecord) -> list[str]:
    """The tests of the first kind that has limits, in words. A small panel gets two, each with its question."""
    findings, fixed = [], {comparison.label: comparison for comparison in result.these_readers}
    for comparison in main_comparisons(result.comparisons):
        if comparison.label not in fixed:
            findings.append(_finding(comparison))
            continue
        questions = {
            "What holds for readers in general, of whom these are a sample?": comparison,
            "What holds for these readers alone, on new cases?": fixed[comparison.label],
        }
        findings += [
            _finding(one, f"{text} {_limits_in_words(one, result.options)}") for text, one in questions.items()
        ]
    return list(filter(None, findings))
