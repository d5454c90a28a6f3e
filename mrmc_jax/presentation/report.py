"""The self-contained HTML report."""

import base64
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from matplotlib.figure import Figure

from mrmc_jax.analysis.result import Analysis
from mrmc_jax.presentation import bland_altman, cells, markup, panels
from mrmc_jax.presentation.output import figure_bytes

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.5rem;overflow-wrap:anywhere}h2{font-size:1.15rem;margin-top:2rem;border-bottom:1px solid #ccc}
h3{font-size:1rem;margin-bottom:.2rem}table{border-collapse:collapse;font-variant-numeric:tabular-nums}
td,th{padding:.15rem .6rem;text-align:right;vertical-align:top}.results{width:100%}.kind th{background:#eef2f6}
.results td+td,.facts th{white-space:nowrap}.facts td{overflow-wrap:anywhere}.remark td{color:#555;font-size:.92em}
.scroll{overflow-x:auto}.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.4rem .7rem}
img{max-width:100%}.grid{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(26rem,100%),1fr));gap:1rem;align-items:start}
@media print{img,table{break-inside:avoid}}
"""

_REFERENCES = (
    "Wen S, Gallas BD. Three-way mixed effect ANOVA to estimate MRMC limits of agreement. Statistics in "
    "Biopharmaceutical Research 2022;14:532–541.",
    "Henderson CR. Estimation of variance and covariance components. Biometrics 1953;9:226–252.",
    "Graybill FA, Wang CM. Confidence intervals on nonnegative linear combinations of variances. Journal of the "
    "American Statistical Association 1980;75:869–873.",
    "Zou GY. Confidence interval estimation for the Bland–Altman limits of agreement with multiple observations "
    "per individual. Statistical Methods in Medical Research 2013;22:630–642.",
    "Christensen HS, Borgbjerg J, Børty L, Bøgsted M. On Jones et al.'s method for extending Bland-Altman plots to "
    "limits of agreement with the mean for multiple observers. BMC Medical Research Methodology 2020;20:304.",
)


def _methods(result: Analysis, version: str) -> str:
    options = result.options
    sentences = [
        f"Limits of agreement were estimated as the mean difference ± {options.multiplier:.3g} standard deviations "
        "of a difference between two single readings, by mixed-effect analysis of variance with readers and cases "
        "as random effects [1]. A lone reader was taken as fixed, and negative variance components were kept.",
        options.transform and f"Scores were {options.transform}-transformed, and results taken back to ratios.",
        not result.design.crossed
        and f"As the design was incomplete, {options.ss} sums of squares were equated to their expectations [2].",
        result.design.replicates > 1 and "Replicates were averaged and their variance added back.",
        f"{cells.percent(options.confidence)} confidence intervals for each limit joined a t interval for the mean "
        "to Graybill–Wang bounds for the variance [3], widened for differences in the readers' precision, by the "
        "method of variance estimates recovery [4].",
        options.margin
        and f"Agreement was accepted where the outer confidence bounds of both limits lay between "
        f"{options.margin[0]:.4g} and {options.margin[1]:.4g}, a test at one-sided level {options.tail:.3g}.",
        "Limits of agreement with the mean, whose intervals assume equally precise readers, follow [5].",
        f"The analysis used mrmc_jax {version}.",
    ]
    references = "".join(f"<li>{escape(text)}</li>" for text in _REFERENCES)
    return f"<p>{escape(' '.join(text for text in sentences if text))}</p><ol>{references}</ol>"


def _image(figure: Any, description: str) -> str:
    data = base64.b64encode(figure_bytes(figure, "png", dpi=130)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _panel(draw: Callable[[Any], Any], description: str, size: tuple[float, float] = (5.6, 4.6)) -> str:
    figure = Figure(size, layout="constrained")
    draw(figure.subplots())
    return _image(figure, description)


def _anova_tables(result: Analysis) -> str:
    tables = []
    for row in result.comparisons:
        lines = [markup.row(("Source", "df", "Sum of squares", "Component"), "th")]
        for line in row.anova:
            component = (
                "fixed"
                if line.source == "modality"
                else "confounded"
                if line.component is None
                else f"{line.component:.4g}"
            )
            lines.append(markup.row((line.source.replace("_", " × "), line.df, f"{line.sum_squares:.5g}", component)))
        if row.anova and row.variance is not None:
            tables.append(
                f'<div class="scroll"><h3>{row.kind}: {escape(row.label)}</h3><table>{"".join(lines)}</table></div>'
            )
    return f'<div class="grid">{"".join(tables)}</div>'


def report(result: Analysis) -> str:
    record = result.to_dict()
    estimated = [row for row in result.comparisons if row.reason is None]
    details = []
    for row in [row for row in estimated if row.kind == "BRBM"] or [row for row in estimated if row.anova]:
        details.append(_panel(partial(panels.reader_pairs, result, row), f"Mean differences by reader, {row.label}"))
        if row.anova:
            details.append(_panel(partial(panels.components, row), f"Variance components, {row.label}"))

    def listed(values: dict[str, Any]) -> str:
        return "; ".join(f"{name} = {value}" for name, value in values.items() if value is not None)

    provenance = {
        "Input": result.study.source or "not a named file",
        "SHA-256": result.study.checksum or "none: the study was not read from a file",
        "Options": listed(record["options"]),
        "Versions": listed(record["versions"]),
    }
    sections = {
        "Results": markup.remarks("Warning", result.warnings)
        + f'<div class="scroll">{markup.results(result)}</div>'
        + markup.remarks("Note", result.notes),
        "Bland-Altman plots": _image(bland_altman.overview(result, Figure(layout="constrained")), "Bland-Altman plots"),
        "Readers and variance components": f'<div class="grid">{"".join(details)}</div>' if details else "",
        "Who read what": _panel(partial(panels.design_map, result), "Who read what", (10, panels.map_height(result))),
        "Analysis of variance": _anova_tables(result) if estimated else "",
        "Methods": _methods(result, record["versions"]["mrmc_jax"]),
        "Provenance": markup.definitions(provenance),
    }
    title = escape(cells.title(result))
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections.items() if content)
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style></head>\n'
        f"<body><h1>{title}</h1>{markup.definitions(cells.facts(result))}\n{body}\n</body></html>\n"
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()
