"""The table of the test's line on the reference."""

from mrmc_jax.presentation.cells import difference_unit, percent, with_unit
from mrmc_jax.presentation.tables.table import Line, Table, once_each
from mrmc_jax.presentation.tables.values import value_cell
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.regression import METHOD_NAMES, Regression, RegressionTerm
from mrmc_jax.wording import counted


def _level(term: RegressionTerm, options: Options) -> str:
    return with_unit(f"{term.level:.6g}", options.units)


def _row(term: RegressionTerm, options: Options) -> Line:
    if term.ratio is not None and term.ratio_ci is not None:
        return Line(f"ratio at {_level(term, options)}", (value_cell(term.ratio, *term.ratio_ci),))
    shown = value_cell(term.value, *term.ci)
    if term.level is not None:
        return Line(f"bias at {_level(term, options)}", (with_unit(shown, difference_unit(options)),))
    if options.transform:
        return Line(f"{term.term}, {options.logarithm} scale", (shown,))
    return Line(term.term, (shown if term.term == "slope" else with_unit(shown, difference_unit(options)),))


def _differs(term: RegressionTerm, value: float) -> bool:
    low, high = term.ci
    return (low is not None and low > value) or (high is not None and high < value)


def _finding(line: Regression, options: Options) -> str | None:
    intercept, slope, *biases = line.terms
    if slope.ci == (None, None):
        return None
    # On logarithms the intercept depends on the unit, and a steady ratio has the slope 1.
    if options.transform:
        tests = [("change in the ratio with the level", slope, 1)]
    else:
        tests = [("constant bias", intercept, 0), ("proportional bias", slope, 1)]
    sentences = [
        f"A {name} is shown: the {term.term}'s interval excludes {value}."
        if _differs(term, value)
        else f"No {name} is shown: the {term.term}'s interval includes {value}."
        for name, term, value in tests
    ]
    # The two terms can each be in doubt while the bias among the study's cases is plain.
    if biased := [_level(term, options) for term in biases if _differs(term, 0)]:
        sentences.append(f"A bias is shown at {', '.join(biased)}.")
    return " ".join(sentences)


def _rows(line: Regression, options: Options) -> list[Line]:
    finding = _finding(line, options)
    return [*(_row(term, options) for term in line.terms), *([Line(f"  {finding}")] if finding else [])]


def _basis(line: Regression, options: Options) -> str:
    readings = f"{options.logarithm} readings" if options.transform else "readings"
    text = f"The line is fitted to each case's mean of its {readings}. A level is a reading of the reference."
    if line.error_ratio is not None:
        text += f" The reference's error variance over the test's is taken to be {line.error_ratio:g}."
    return text + " A bias that is not shown may still be there: see how far its interval reaches."


def regression_table(result: AnalysisRecord) -> Table:
    lines, options = result.regressions, result.options
    fitted = [line for line in lines if line.terms]
    remarks = [_basis(line, options) for line in fitted[:1]]
    remarks += once_each(((line.comparison, line.note) for line in lines), "{}: {}")
    remarks += once_each(((line.comparison, line.reason) for line in lines), "Not estimable: {}, because {}.")
    return Table(
        f"{METHOD_NAMES[lines[0].method]} regression",
        (f"Value ({percent(options.confidence)} CI)",),
        {f"{line.comparison}, {counted(line.cases, 'case')}": _rows(line, options) for line in fitted},
        remarks,
    )
