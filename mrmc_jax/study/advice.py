"""Read a table as the caller asks. If that fails, the error says in which ways it can be read."""

import textwrap
from contextlib import suppress
from dataclasses import replace

from mrmc_jax.errors import InputError
from mrmc_jax.study.candidates import SCORE_OPTIONS
from mrmc_jax.study.name_grids import name_grid
from mrmc_jax.study.proposals import Proposal, Proposals, flags_of, propose
from mrmc_jax.study.reading.numbers import NotANumber
from mrmc_jax.study.reading.request import MEASURE, Unsettled
from mrmc_jax.study.reading.table_source import FrameSource, Keywords, TableSource
from mrmc_jax.study.tensor import Tensor, tensor_from_table

_MOST_SHOWN, WIDTH = 6, 110


class Advised(InputError):
    """The table cannot be read as was asked, but it can in other ways."""

    def __init__(self, problem: str, advice: str, proposals: tuple[Proposal, ...]) -> None:
        super().__init__(problem, advice, proposals)  # all three, so that it can be pickled
        self.problem, self.advice, self.proposals = problem, advice, proposals

    def __str__(self) -> str:
        return f"{self.problem}\n\n{self.advice}"


def _options_text(options: Keywords, as_keywords: bool) -> str:
    if as_keywords:
        return ", ".join(f"{name}={value!r}" for name, value in options.items()) or "(no options)"
    return flags_of(options) or "(no flags)"


def _but(options: Keywords, name: str) -> Keywords:
    return {key: value for key, value in options.items() if key != name}


def _all_at_once(proposals: tuple[Proposal, ...]) -> Keywords:
    """The options of `analyze_by`, if the likeliest way has others beside it that differ only in the group."""
    first = proposals[0].options
    for name in () if "by" in first else ("score", "where"):
        others = _but(first, name)
        flags = flags_of(others)  # an option may be an array, which == cannot compare
        alike = [
            one.options[name] for one in proposals if name in one.options and flags_of(_but(one.options, name)) == flags
        ]
        if len(alike) < 2 or name not in first:
            continue
        if name == "score":
            return others | {"by": MEASURE, "score": alike}
        if len({column for where in alike for column in where}) == 1:
            return others | {"by": next(iter(first["where"]))}
    return {}


def _proposals_text(proposals: tuple[Proposal, ...], as_keywords: bool) -> str:
    if len(proposals) == 1:
        lines = ["The table can be read in this way, which was tried:"]
    else:
        lines = [
            f"The table can be read in {len(proposals)} ways, which were all tried. It does not settle which is meant:"
        ]
    for proposal in proposals[:_MOST_SHOWN]:
        description = " ".join([f"{proposal.design}.", *proposal.remarks])
        lines += ["", f"  {_options_text(proposal.options, as_keywords)}"]
        lines += textwrap.wrap(
            description, WIDTH, initial_indent=" " * 6, subsequent_indent=" " * 6, break_on_hyphens=False
        )
    if len(proposals) > _MOST_SHOWN:
        lines += ["", f"These are the {_MOST_SHOWN} likeliest. Give the options that you are sure of, to narrow them."]
    if options := _all_at_once(proposals):
        call = "analyze_by" if as_keywords else "analyze"
        lines += ["", f"To analyse each group in one run, use {call} with {_options_text(options, as_keywords)}"]
    return "\n".join(lines)


def with_advice(error: InputError, proposals: Proposals, source: TableSource) -> InputError:
    problem = str(error)
    if proposals.obstacle and not proposals.obstacle.endswith(problem):
        problem += f"\n\n{proposals.obstacle}"
    if not proposals.offered:
        return InputError(problem)
    return Advised(problem, _proposals_text(proposals.offered, isinstance(source, FrameSource)), proposals.offered)


def grid_warnings(tensor: Tensor, source: TableSource, keywords: Keywords) -> list[str]:
    """R1_CT and R1_MR can be read as two readers, and seldom are."""
    if "reader_columns" not in keywords or len(tensor.labels[2]) > 1 or not name_grid(tensor.score_columns):
        return []
    others = propose(source, {name: value for name, value in keywords.items() if name not in SCORE_OPTIONS}).offered
    return [
        f"The {len(tensor.score_columns)} score columns were taken as so many readers of one modality, but their names "
        f"look like pairs of labels. With {_options_text(proposal.options, isinstance(source, FrameSource))} they "
        f"are {proposal.design}."
        for proposal in others
        if "score_columns" in proposal.options
    ][:1]


def read_or_advise(source: TableSource, keywords: Keywords) -> Tensor:
    try:
        tensor = tensor_from_table(*source.table(keywords))
    except (Unsettled, NotANumber) as error:
        proposals = Proposals()
        # What goes wrong with other options must not hide the fault with these.
        with suppress(InputError):
            proposals = propose(source, keywords, is_unsettled=isinstance(error, Unsettled))
        raise with_advice(error, proposals, source) from error.__cause__
    return replace(tensor, warnings=tensor.warnings + grid_warnings(tensor, source, keywords))
