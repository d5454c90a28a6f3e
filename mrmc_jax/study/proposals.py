"""The ways in which a table can be read, each found by really reading it so.

1. `candidates` lists options from the table's names and cells, each with a penalty for how little its words support it.
2. The table is read with each, from the least penalty up. `soundness` says whether the scores bear the reading out.
3. A sound one is offered, unless another reads the same columns, or more, with a smaller penalty.
"""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mrmc_jax.axes import AXES
from mrmc_jax.errors import InputError
from mrmc_jax.study.candidates import SCORE_OPTIONS, candidates
from mrmc_jax.study.missing_codes import likely_codes
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.request import LABELS, Unsettled, join_names
from mrmc_jax.study.reading.table_source import FileSource, Keywords, TableSource
from mrmc_jax.study.score_candidates import Candidate
from mrmc_jax.study.soundness import reservations
from mrmc_jax.study.tensor import Tensor, tensor_from_table
from mrmc_jax.study.unused import NOT_USED
from mrmc_jax.wording import counted, listing, option

_LABEL_OPTIONS = (*LABELS, "linked", "replicate_order")
_FLAG_ORDER = ("sheet", "each", "hidden", "where", "cluster", "case", "reader", "modality", "replicate", "linked")
# Half a million cells take seconds for each way that is tried, and an error should not take minutes.
_MOST_TRIALS, _MOST_CELLS, _MOST_CELLS_TRIED = 80, 500_000, 2_000_000
# How the notes begin that bear on whether a proposal is the right one.
_TELLING_NOTES = ("Taken as missing", "The score ", "There is no case column", "The tables that stand", "The units")
_STILL_LIKELY = 3  # a further penalty: one for each of a reader, a case and a modality that no word names
_TOO_LARGE = "The table is too large to try the ways of reading it. Preview a copy with fewer cases, to see them."


@dataclass(frozen=True)
class Proposal:
    """One way to read a table, which was tried.

    Attributes:
        options: All the keywords for `read_study`, `Study.from_frame`, `analyze` or `size`.
        flags: The same for the command line, quoted for a POSIX shell.
        design: Such as "3 readers × 24 cases × CT, MR".
        remarks: Who the readers are, what is not used, and what to check, as sentences.
    """

    options: Keywords
    flags: str
    design: str
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Proposals:
    offered: tuple[Proposal, ...] = ()  # the likeliest first
    obstacle: str = ""  # why a likely way to read the table failed


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    tensor: Tensor
    remarks: tuple[str, ...]


def design_text(labels: list[tuple[str, ...]], clusters: tuple[str, ...]) -> str:
    readers, cases, modalities, *replicates = labels
    sizes = [counted(len(readers), "reader"), counted(len(cases), "case")]
    if clusters:
        sizes[1] += f" in {counted(len(set(clusters)), 'cluster')}"
    sizes.append(", ".join(modalities) if 1 < len(modalities) <= 12 else counted(len(modalities), "modality"))
    return " × ".join(sizes + [counted(len(names), "replicate") for names in replicates])


def _flag_words(name: str, value: object) -> Iterator[str]:
    flag = f"--{name.replace('_', '-')}"
    if name == "linked":
        yield flag
        return
    if isinstance(value, Mapping):
        texts = [f"{column}={one}" for column, values in value.items() for one in _texts(values)]
    else:
        texts = [value if isinstance(value, str) else join_names(_texts(value))]
    for text in texts:
        # Apart from its flag, a value such as -1,999 would be taken for another flag.
        yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _texts(value: object) -> list[str]:
    return list(map(cell_text, value if isinstance(value, Iterable) and not isinstance(value, str) else [value]))


def _remarks(trial: _Trial) -> Iterator[str]:
    tensor, keywords = trial.tensor, trial.candidate.keywords
    readers, _, modalities, *replicates = tensor.labels
    if len(readers) > 1:
        yield f"The readers are {listing(readers, 6)}."
    if replicates and len(replicates[0]) > 1:
        yield f"The replicates are {listing(replicates[0], 6)}, of a value that does not change."
    if keywords.get("linked"):
        yield "Each occasion is a case, since the true value may change between them."
    if hidden := [f"{reason}: {count:,}" for reason, count in tensor.left_out.items() if reason.startswith("hidden")]:
        yield f"Left out are the {'; '.join(hidden)}."
    yield from (note for note in tensor.notes if note.startswith(_TELLING_NOTES))
    if unused := sorted(name for name, use in tensor.column_uses.items() if use == NOT_USED):
        yield f"Not used: {listing(unused, 8)}."
    yield from trial.remarks
    yield from tensor.warnings[:3]
    if len(modalities) > 2:
        yield f"To analyse it, also name the modality to compare with, in {option('reference')}."


def flags_of(options: Keywords) -> str:
    return shlex.join(word for name, value in options.items() for word in _flag_words(name, value))


def _proposal(trial: _Trial) -> Proposal:
    keywords = trial.candidate.keywords
    options = {name: keywords[name] for name in (*_FLAG_ORDER, *keywords) if name in keywords}
    design = design_text(trial.tensor.labels, trial.tensor.clusters)
    return Proposal(options, flags_of(options), design, tuple(_remarks(trial)))


def _outranks(first: Candidate, second: Candidate) -> bool:
    """Whether ``second`` is not worth offering beside ``first``."""
    if second.is_weak and not first.is_weak and first.penalty <= second.penalty:
        return True
    if first.score_columns & second.score_columns and second.penalty - first.penalty > _STILL_LIKELY:
        return True
    if first.score_columns > second.score_columns:
        return first.penalty <= second.penalty
    return first.score_columns == second.score_columns and first.penalty < second.penalty


def _try(source: TableSource, candidate: Candidate) -> _Trial | None:
    """The study, if it is sound."""
    table, request = source.table(candidate.keywords)
    tensor = tensor_from_table(table, request)
    if codes := likely_codes(tensor.scores, tensor.labels[1]):
        candidate += Candidate({"missing": join_names([*request.missing, *codes])})
        tensor = tensor_from_table(*source.table(candidate.keywords))
    # A template may catch more columns than it was made for.
    caught = set(tensor.score_columns) - candidate.score_columns
    if any(
        cell_text(cell)
        for name, column in zip(table.names, table.columns, strict=True)
        if name in caught
        for cell in column
    ):
        return None
    # Of several sheets, only one has scores.
    each = candidate.keywords.get("each")
    if each in AXES[: tensor.scores.ndim] and len(tensor.labels[AXES.index(each)]) == 1 < len(set(table.columns[-1])):
        return None
    against = reservations(tensor, candidate.guessed)
    if against is None:
        return None
    candidate += Candidate(
        penalty=max((one.penalty for one in against), default=0), is_weak=any(one.is_weak for one in against)
    )
    return _Trial(candidate, tensor, tuple(reservation.text for reservation in against))


def _same_study(first: Tensor, second: Tensor) -> bool:
    """But for the labels of the cases, as where a table has two columns of identifiers."""
    designs = [
        (tensor.labels[0], tensor.labels[2:], len(set(tensor.clusters)), tensor.scores.shape)
        for tensor in (first, second)
    ]
    return designs[0] == designs[1] and np.array_equal(
        np.sort(first.scores, axis=1), np.sort(second.scores, axis=1), equal_nan=True
    )


def _search(source: TableSource, possible: list[Candidate]) -> tuple[list[_Trial], str]:
    """The sound trials that no other outranks, and the likeliest reading that failed."""
    trials: list[_Trial] = []
    failures: list[tuple[Candidate, InputError]] = []
    n_trials = 0
    for candidate in sorted(possible, key=lambda one: (one.penalty, one.is_weak, -len(one.score_columns))):
        # A bad cell is no reason to offer a less likely reading, or one that leaves its column out.
        blocked = [failed for failed, error in failures if not isinstance(error, Unsettled)]
        if any(_outranks(other, candidate) for other in (*blocked, *(trial.candidate for trial in trials))):
            continue
        if n_trials >= _MOST_TRIALS or n_trials * source.n_cells > _MOST_CELLS_TRIED:
            break
        n_trials += 1
        try:
            trial = _try(source, candidate)
        except InputError as error:
            failures.append((candidate, error))
            continue
        if trial and not any(
            _same_study(trial.tensor, other.tensor) and other.candidate.penalty <= trial.candidate.penalty
            for other in trials
        ):
            trials.append(trial)
    best = [trial for trial in trials if not any(_outranks(other.candidate, trial.candidate) for other in trials)]
    least_penalty = min((candidate.penalty for candidate in possible), default=0)
    obstacles = [
        f"With {listing(sorted(failed.score_columns), 6)} as the scores, it cannot be read for this reason: {error}"
        for failed, error in failures
        if failed.penalty - least_penalty <= _STILL_LIKELY
        and not any(
            trial.candidate.score_columns >= failed.score_columns or _outranks(trial.candidate, failed)
            for trial in best
        )
    ]
    return sorted(best, key=lambda trial: trial.candidate.penalty), obstacles[0] if obstacles else ""


def _without(keywords: Keywords, names: Iterable[str]) -> Keywords:
    return {name: value for name, value in keywords.items() if name not in set(names)}


def _best_trials(source: TableSource, keywords: Keywords, is_unsettled: bool) -> tuple[list[_Trial], str]:
    """The caller's options are kept if they can be. Those for the labels are given up first."""
    possible = candidates(source, keywords)
    if is_unsettled and keywords.keys() & set(_LABEL_OPTIONS):
        possible += [one + Candidate(penalty=1) for one in candidates(source, _without(keywords, _LABEL_OPTIONS))]
    trials, obstacle = _search(source, possible)
    layout_options = {*_LABEL_OPTIONS, *SCORE_OPTIONS, "each"}
    if not trials and is_unsettled and keywords.keys() & layout_options - set(_LABEL_OPTIONS):
        trials, _ = _search(source, candidates(source, _without(keywords, layout_options)))
    return trials, obstacle


def propose(source: TableSource, keywords: Keywords, *, is_unsettled: bool = True) -> Proposals:
    """``is_unsettled`` is false where the options fit the table, and only a cell is at fault."""
    if source.n_cells > _MOST_CELLS:
        return Proposals(obstacle=_TOO_LARGE if is_unsettled else "")
    trials, obstacle = _best_trials(source, keywords, is_unsettled)
    if isinstance(source, FileSource) and "hidden" not in keywords and source.has_hidden():
        visible, _ = _best_trials(source, keywords | {"hidden": "skip"}, is_unsettled)
        trials = [one for one in visible if not any(_same_study(one.tensor, trial.tensor) for trial in trials)] + trials
    return Proposals(tuple(map(_proposal, trials)), obstacle)
