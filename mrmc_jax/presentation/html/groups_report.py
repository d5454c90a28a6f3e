"""The report on several groups: one table and one forest plot, and then each group's own report."""

import base64
from html import escape

from mrmc_jax.presentation.html import markup
from mrmc_jax.presentation.html.page import page
from mrmc_jax.presentation.html.report import report_body
from mrmc_jax.presentation.plots.forest import forest
from mrmc_jax.presentation.plots.style import Figure, figure_bytes, with_fonts
from mrmc_jax.presentation.tables.groups import groups_facts, groups_finding, groups_notes, groups_table, groups_title
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.wording import counted

# In inches. A page has 96 dots to the inch, and so enlarges the plot's text to the size of the table's.
_WIDTH, _DPI = 4.6, 125
# The plot grows with the number of groups.
_FITS_A_PAGE = 'style="max-height:235mm"'
# A group's own report has headings too, and the rule shows where it ends.
_SET_IN = 'style="border-left:2px solid #ccc;padding-left:.7em"'


def _forest_plot(result: GroupsRecord) -> str:
    figure = with_fonts(forest(result, result.main_kind, None, Figure(layout="constrained"), _WIDTH))
    data = base64.b64encode(figure_bytes(figure, "png", dpi=_DPI)).decode()
    image = f'<img alt="Forest plot of {result.main_kind}" {_FITS_A_PAGE} src="data:image/png;base64,{data}">'
    return f"<figure>{image}</figure>"


def groups_report(result: GroupsRecord) -> str:
    blocks = [f'<div class="finding"><p class="sentence">{escape(groups_finding(result))}</p></div>']
    if result.warnings:
        # In full, they could push the figure off the page.
        count = counted(len(result.warnings), "warning")
        blocks.append(f'<p class="warning"><b>Before you use these results, read the {count} below the table.</b></p>')
    blocks += [
        _forest_plot(result),
        markup.table_html(groups_table(result, with_reasons=False)),
        markup.remarks("Warning", result.warnings),
        markup.definitions(groups_facts(result), "key"),
        markup.remarks("Note", groups_notes(result)),
    ]
    blocks += [
        markup.folded(result.naming([group]), f"<div {_SET_IN}>{report_body(analysis)}</div>")
        for group, analysis in result.analyses.items()
    ]
    return page(groups_title(result), "\n".join(blocks))
