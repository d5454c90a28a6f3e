"""Sweeps, evaluations, sizings and the reproduction as plain text."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from mrmc_jax.presentation.cells import difference_unit, percent, with_unit
from mrmc_jax.presentation.text.analysis import wrapped
from mrmc_jax.records.comparison import KIND_NAMES
from mrmc_jax.records.reproduction import N_DIFFERENCES, N_STUDIES, READINGS, ReproductionRecord
from mrmc_jax.records.sizing import PanelSize, PlannedDesign, SizingOptions, SizingRecord
from mrmc_jax.simulation.models.base import Model, parameters
from mrmc_jax.simulation.models.known_readers import KnownReaders
from mrmc_jax.wording import counted

# A range of cases whose ends are further apart than this is called poorly determined. No number depends on it.
_WIDE_RANGE = 1.5


def model_text(model: Model, without: Container[str] = ()) -> str:
    shown = {name: value for name, value in parameters(model).items() if name not in without}
    values = (f"{name}={':'.join(f'{number:.4g}' for number in np.ravel(value))}" for name, value in shown.items())
    return f"{type(model).__name__}({', '.join(values)})"


def _sized_model(model: Model) -> str:
    return "the pilot's readers, the same in every study" if isinstance(model, KnownReaders) else model_text(model)


def _columns_text(columns: Mapping[str, Iterable[object]]) -> str:
    return pd.DataFrame(columns).to_string(index=False)


def _with_error(values: Iterable[float], errors: Iterable[float], form: str) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return [f"{value:z{form}} ({error:{form}})" if math.isfinite(value + error) else "-" for value, error in pairs]


def sweep_text(table: pd.DataFrame, facts: dict[str, str]) -> str:
    varied = table.columns[: table.columns.get_loc("kind") + 1]
    columns = {name: table[name].map(str) for name in varied}
    for name, column in {"true V": table.true_variance, "mean estimate": table.mean_estimate}.items():
        columns[name] = [f"{value:.5g}" if math.isfinite(value) else "-" for value in column]
    columns["relative bias (SE)"] = _with_error(table.relative_bias, table.relative_bias_se, ".2%")
    columns["CV (SE)"] = _with_error(table.cv, table.cv_se, ".4f")
    key = "V is the variance of one difference; SE is the Monte Carlo standard error. "
    key += "; ".join(f"{kind}: {name.lower()}" for kind, name in KIND_NAMES.items()) + "."
    if table.mean_estimate.isna().any():
        key += " A dash marks what the design cannot give."
    lines = [wrapped(fact, f"{name + ':':<9}") for name, fact in facts.items()]
    return "\n".join(["Estimates of V in simulated studies", "", *lines, "", _columns_text(columns), "", wrapped(key)])


def with_difference_unit(text: str, options: SizingOptions) -> str:
    return with_unit(text, difference_unit(options))


def target_text(sizing: SizingRecord) -> str:
    options = sizing._options
    if options.margin:
        span = options.span(options.margin)
        span = span if options.transform else with_difference_unit(span, options)
        return f"showing that both limits of agreement lie within {span}"
    wide = f"a ratio of {options.width:.4g}" if options.in_ratios else f"{options.width:.4g}"
    wide = with_difference_unit(wide, options)
    return f"a {percent(options.confidence)} interval for each limit of agreement no wider than {wide}"


def design_text(design: PlannedDesign) -> str:
    crossed = f"every reader reads every case{' in both modalities' if design.n_modalities > 1 else ''}"
    shapes = {"crossed": crossed, "device": "one device against a panel, on the same cases"}
    phrases = [shapes.get(design.design, f"a split plot of {design.blocks} equal blocks of readers and cases")]
    if design.n_replicates > 1:
        phrases.append(f"{design.n_replicates} replicates")
    if (design.cases_per_cluster or 1) > 1:
        phrases.append(f"clusters of {design.cases_per_cluster:g} cases")
    if design.fixed_readers:
        phrases.append("fixed readers")
    return "; ".join(phrases)


def _scope(sizing: SizingRecord) -> str:
    design = sizing._options.design
    if sizing.kind.endswith("BM") or design.n_modalities == 1:
        return ""
    if sizing.kind == "WRWM":
        return ", of the test"
    return ", of the panel" if design.design == "device" else ", pooled"


def kind_text(sizing: SizingRecord) -> str:
    return f"{KIND_NAMES[sizing.kind]} ({sizing.kind}){_scope(sizing)}"


def _answer(sizing: SizingRecord) -> str:
    assert sizing.n_readers and sizing.n_cases
    size = sizing._options.design.cases_per_cluster or 1
    clusters = f" in {math.ceil(sizing.n_cases / size):,} clusters" if size > 1 else ""
    text = (
        f"{counted(sizing.n_readers, 'reader')} and {sizing.n_cases:,} cases{clusters}, at a cost of "
        f"{sizing.cost:,.10g}. The power reached in {sizing._options.n_trials:,} fresh simulated studies is "
        f"{sizing.power:.1%} (standard error {sizing.power_se:.1%})."
    )
    chosen = next(panel for panel in sizing._panels if panel.n_readers == sizing.n_readers)
    if _is_poorly_determined(chosen):
        text += f" The power rises so slowly here that the simulation leaves {_simulation_range(chosen)} cases open."
    if sizing.assurance is not None:
        text += f" Averaged over what the pilot leaves uncertain, the chance is {sizing.assurance:.0%} (the assurance)."
    return text


def _range_of_cases(sizing: SizingRecord) -> str:
    assert sizing.n_cases_ci is not None
    (low, high), confidence = sizing.n_cases_ci, f"{percent(sizing._options.confidence)} confidence"
    panel = counted(sizing.n_readers or sizing._panels[-1].n_readers, "reader")
    if low is None:
        return f"With {confidence}, the pilot shows that no number of cases is enough for {panel}."
    if high is None:
        return (
            f"But the pilot is too small to size from: with {confidence}, the need for {panel} is {low:,} cases or "
            "more, with no upper end. The target may be out of reach however many cases are read."
        )
    if low == high:
        return f"With {confidence}, the pilot shows that {high:,} cases are enough for {panel}."
    return f"With {confidence}, the pilot puts the need for {panel} at {low:,} to {high:,} cases."


def _reader_share(sizing: SizingRecord) -> str:
    if sizing.reader_share_ci is None:
        return "The readers' share of the variance of a difference is not estimated for fixed readers or a lone one."
    low, high = sizing.reader_share_ci
    share = f"{sizing.reader_share:.1%} of the variance of a difference ({low:.1%} to {high:.1%})"
    return f"The readers' offsets make up {share}."


def _simulation_range(panel: PanelSize) -> str:
    if panel.n_cases_low is None:
        return "-"
    return f"{panel.n_cases_low:,} " + (f"to {panel.n_cases_high:,}" if panel.n_cases_high else "or more")


def _is_poorly_determined(panel: PanelSize) -> bool:
    return panel.n_cases_low is not None and (panel.n_cases_high or math.inf) > _WIDE_RANGE * panel.n_cases_low


def _simulation_notes(sizing: SizingRecord) -> list[str]:
    notes = []
    if any(panel.n_cases_low for panel in sizing._panels):
        notes.append(
            "The simulation range is where the exact number of cases lies, with about 95% confidence, if the model is "
            "true. It allows only for the error of the simulation."
        )
    if flat := [str(panel.n_readers) for panel in sizing._panels if _is_poorly_determined(panel)]:
        notes.append(
            f"With {', '.join(flat)} {'reader' if flat == ['1'] else 'readers'} the number of cases is poorly "
            "determined, because more cases add little power there. A panel that is sized alone gets all the "
            "simulated studies that n_trials= (--trials) asks for, and more of them narrow the range."
        )
    return notes


def evaluation_text(table: pd.DataFrame, facts: dict[str, str]) -> str:
    columns = {"kind": table.kind, "comparison": table.comparison.fillna("-")}
    for name in ("coverage", "false_agreement", "power"):
        if name != "power" or table.power.notna().any():
            columns[f"{name.replace('_', ' ')} (SE)"] = _with_error(table[name], table[f"{name}_se"], ".1%")
    columns["median CI width"] = table.median_width.map(lambda width: "-" if math.isnan(width) else f"{width:.3g}")
    key = (
        "Coverage is how often the confidence interval of a limit holds the true limit, and false agreement how often "
        "its outer bound lies inside it, each for the worse limit. SE is the Monte Carlo standard error."
    )
    reasons = [f"{row.kind}: {row.reason}." for row in table.dropna(subset="reason").itertuples()]
    lines = [wrapped(fact, f"{name + ':':<9}") for name, fact in facts.items()]
    return "\n".join(
        [
            "The analysis of simulated studies",
            "",
            *lines,
            "",
            _columns_text(columns),
            "",
            *map(wrapped, [*reasons, key]),
        ]
    )


def sizing_text(sizing: SizingRecord, *, with_warnings: bool) -> str:
    options, table = sizing._options, pd.DataFrame(map(asdict, sizing._panels)).astype({"n_cases": "Int64"})
    short = table[table.n_cases.isna()]
    unreachable = f"number of cases up to {sizing._most_cases:,}"
    facts = {
        "Target": f"{percent(options.power)} chance of {target_text(sizing)}",
        "Kind": kind_text(sizing),
        "Design": design_text(options.design),
        "Costs": f"{options.reader_cost:g} a reader, {options.case_cost:g} a case, {options.reading_cost:g} a reading",
        "Model": _sized_model(sizing.model) + (f", on the {options.logarithm} scale" if options.transform else ""),
    }
    if sizing.n_readers:
        answer = _answer(sizing)
    else:
        answer = f"No {unreachable} reaches the target with these readers; the power gets to {table.power.max():.1%}."
    if sizing.n_cases_ci is not None:
        answer += f" {_range_of_cases(sizing)} {_reader_share(sizing)}"
    columns = {
        "readers": table.n_readers,
        "cases": [f"{value:,}" if pd.notna(value) else "none" for value in table.n_cases],
        "simulation range": [_simulation_range(panel) for panel in sizing._panels],
        "cost": [f"{value:,.10g}" if pd.notna(value) else "-" for value in table.cost],
        "power (SE)": _with_error(table.power, table.power_se, ".1%"),
        "studies": table.n_trials.map("{:,}".format),
        "median CI width": table.median_width.map("{:.3g}".format),
        "": ["<- cheapest" if value == sizing.n_readers else "" for value in table.n_readers],
    }
    notes = [*_simulation_notes(sizing), *sizing.notes]
    if sizing.n_readers and len(short):
        panels = ", ".join(map(str, short.n_readers))
        notes.insert(0, f"With {panels} readers no {unreachable} was enough; the table gives the power at that many.")
    lines = ["Size of the study", "", wrapped(answer, "Answer:  "), ""]
    lines += [*(line.rstrip() for line in _columns_text(columns).splitlines()), ""]
    lines += [*(wrapped(fact, f"{name + ':':<9}") for name, fact in facts.items()), ""]
    lines += [wrapped(note, "Note: ") for note in notes]
    lines += [wrapped(warning, "Warning: ") for warning in sizing.warnings if with_warnings]
    return "\n".join(lines).rstrip()


def reproduction_text(result: ReproductionRecord) -> str:
    lines = ["Wen and Gallas (2022), simulated again", "", wrapped(READINGS[result.sigma_c]), ""]
    sections = {
        f"Section 2.6, sample variances of {N_DIFFERENCES:,} differences": result.section_2_6,
        f"Section 2.7, estimates from {N_STUDIES:,} studies": result.section_2_7,
    }
    for heading, table in sections.items():
        lines.append(heading)
        for kind, rows in table.groupby("kind", sort=False):
            errors = (rows.relative_bias / rows.relative_bias_se).abs().max()
            line = f"{len(rows)} settings, relative bias {rows.relative_bias.min():+.2%} to "
            line += f"{rows.relative_bias.max():+.2%} (at most {errors:.1f} standard errors)"
            lines.append(
                f"  {kind}: {line}" + (f", CV {rows.cv.min():.3f} to {rows.cv.max():.3f}" if "cv" in rows else "")
            )
    return "\n".join(lines)
