"""`analyze_by`: one analysis for each subgroup or measure of a table."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mrmc_jax.analysis import compiled
from mrmc_jax.analysis.analyze import analyze
from mrmc_jax.analysis.categories.across_groups import grade_warnings
from mrmc_jax.analysis.groups_result import Analyses
from mrmc_jax.analysis.result import Analysis
from mrmc_jax.checks import TRANSFORMS, check_choice, check_margin, check_options, check_units
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.records.analysis import readings
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.records.scale import Scale
from mrmc_jax.study.files import read_study
from mrmc_jax.study.labels import natural_key
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.frames import is_frame
from mrmc_jax.study.reading.request import MEASURE
from mrmc_jax.study.reading.sources import Source
from mrmc_jax.study.reading.table_source import FileSource, FrameSource, Keywords, TableSource, given_keywords
from mrmc_jax.study.roles import roles
from mrmc_jax.study.splitting import Groups, none_analysed, read_groups
from mrmc_jax.study.study import Study
from mrmc_jax.wording import listing, option, quoted

_FOR_EACH_GROUP = ("margin", "units", "transform")


def _read(source: pd.DataFrame | Source | Sequence[Source], by: str, reading: Keywords) -> Groups:
    if isinstance(source, Study) or (hasattr(source, "shape") and not is_frame(source)):
        raise InputError("analyze_by takes a file or a DataFrame, since a Study or an array has no groups.")
    check_options(reading, Study.from_frame if is_frame(source) else read_study)
    tables: TableSource = FrameSource(source) if is_frame(source) else FileSource(source)
    return read_groups(tables, by, given_keywords(reading))


def _by_group(name: str, given: object, groups: Sequence[str]) -> dict[str, Any]:
    """An option's value for each group. A mapping names groups in any letter case, and may leave some out."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(groups, given)
    values, folded = {}, {group.casefold(): group for group in groups}
    for key, value in given.items():
        group = cell_text(key) if cell_text(key) in groups else folded.get(cell_text(key).casefold())
        if group is None:
            raise InputError(
                f"There is no group {quoted(key)}, as given by {option(name)}. The groups are {listing(groups)}."
            )
        if group in values:
            raise InputError(f"{option(name)} names the group {quoted(group)} twice.")
        values[group] = value
    return {group: values.get(group) for group in groups}


def _options_by_group(options: Keywords, groups: Sequence[str]) -> dict[str, Keywords]:
    """A fault in one group's margin is the caller's and not the group's, so it is an error."""
    margins, units, transforms = (_by_group(name, options.get(name), groups) for name in _FOR_EACH_GROUP)
    for group in groups:
        try:
            if transforms[group] is not None:
                check_choice("transform", transforms[group], TRANSFORMS)
            if margins[group] is not None:
                check_margin(margins[group], transforms[group])
            if units[group] is not None:
                check_units(units[group])
        except InputError as error:
            if any(isinstance(options.get(name), Mapping) for name in _FOR_EACH_GROUP):
                raise InputError(f"For the group {quoted(group)}, {error}") from error
            raise
    return {
        group: options | {"margin": margins[group], "units": units[group], "transform": transforms[group]}
        for group in groups
    }


def _shared_roles(studies: Mapping[str, Study], options: Keywords) -> tuple[Keywords, tuple[str, ...]]:
    """The test and the reference, chosen among the modalities of all groups; and the same as one sequence."""
    known = tuple(sorted({name for study in studies.values() for name in study.modalities}, key=natural_key))
    tests, reference = roles(known, options.get("test"), options.get("reference"))
    return {"test": tests, "reference": reference}, tests if reference is None else (*tests, reference)


def _padded_shapes(studies: Mapping[str, Study]) -> dict[str, compiled.Shape]:
    """An ANOVA is of two modalities at most."""
    shapes = [
        (len(study.readers), len(study.cases), min(len(study.modalities), 2), len(study.replicates) or 1)
        for study in studies.values()
    ]
    return dict(zip(studies, compiled.shared_shapes(shapes), strict=True))


def _grade_warnings(
    studies: Mapping[str, Study], modalities: tuple[str, ...], by: str, options: Keywords
) -> tuple[dict[str, str], dict[str, str]]:
    """A group whose scores are no grades keeps its limits. If no group's are, `analyze` refuses the option."""
    if options.get("categories") is not True or options.get("cutoffs") is not None:
        return {}, {}
    scores = {group: readings(study, modalities or study.modalities, Scale(None)) for group, study in studies.items()}
    not_grades, lacking = grade_warnings(scores, share_a_scale=by.casefold() != MEASURE)
    return {} if len(not_grades) == len(studies) else not_grades, lacking


def _analysis(study: Study, shape: compiled.Shape, options: Keywords, caution: str | None) -> Analysis:
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning), compiled.padded_to(shape):
        analysis = analyze(study, **options)
        if caution:
            analysis = replace(analysis, warnings=(*analysis.warnings, caution))
        _ = analysis._fits  # now, so that its indices and plots need no kernel of another shape
    if all(comparison.reason for comparison in analysis.comparisons):
        first = analysis.comparisons[0]
        raise InputError(f"It gives no limits of agreement of any kind. {first.kind} has none because {first.reason}.")
    return analysis


def analyze_by(source: pd.DataFrame | Source | Sequence[Source], *, by: str, **options: Any) -> Analyses:
    """`analyze` for each subgroup or each measure of one table, with one table of results and one forest plot.

    Args:
        source: a file or a DataFrame, as in `analyze`. It is read once.
        by: the column whose values are the groups. Or "measure": the groups are then the columns that ``score`` lists,
            or what ``{measure}`` stands for in ``score_columns``.
        options: those of `analyze`. ``margin``, ``units`` and ``transform`` may each be a mapping from group to value,
            and a group that it leaves out has none. The test and the reference are the same in every group.

    Returns:
        `Analyses`, a mapping from each group to its `Analysis`. A group that cannot be analysed is in its ``reasons``
        instead. Each entry of its ``warnings`` is also issued as an `AnalysisWarning`.

    Raises:
        InputError: an option is at fault, or no group can be analysed.

    >>> import jax, mrmc_jax as mj
    >>> scores = mj.sample(jax.random.key(0), mj.NormalIG(), n_readers=5, n_cases=100)
    >>> table = mj.Study.from_scores(scores).to_frame()
    >>> table["Site"] = ["North" if int(case[1:]) <= 50 else "South" for case in table["case"]]
    >>> results = mj.analyze_by(table, by="Site")
    >>> list(results), results["North"].design.cases
    (['North', 'South'], 50)
    """
    parameters = inspect.signature(analyze).parameters
    of_analysis = {name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY}
    groups = _read(source, by, {name: value for name, value in options.items() if name not in of_analysis})
    options = {name: value for name, value in options.items() if name in of_analysis}
    studies = {group: study for group, study in groups.studies.items() if isinstance(study, Study)}
    reasons = {group: str(error) for group, error in groups.studies.items() if group not in studies}

    # Left to itself, a group that lacks a modality would choose another comparison.
    modalities: tuple[str, ...] = ()
    if not groups.are_modalities or options.get("test") is not None or options.get("reference") is not None:
        shared, modalities = _shared_roles(studies, options)
        options |= shared
    for group, study in list(studies.items()):
        if lacking := [name for name in modalities if name not in study.modalities]:
            reasons[group] = f"It has no reading in {listing(lacking)}, and every group compares {listing(modalities)}."
            del studies[group]

    options_by_group = _options_by_group(options, list(groups.studies))
    not_grades, lacking_grades = _grade_warnings(studies, modalities, groups.by, options)
    cautions = not_grades | lacking_grades
    for group in not_grades:
        options_by_group[group] |= {"categories": False, "weights": None}
    analyses, refusals = {}, {}
    for group, shape in _padded_shapes(studies).items():
        try:
            analyses[group] = _analysis(studies[group], shape, options_by_group[group], cautions.get(group))
        except InputError as error:
            refusals[group] = str(error)
    if not analyses:
        raise InputError(none_analysed(groups.by, refusals | reasons))

    reasons |= refusals
    in_order = {group: reasons[group] for group in groups.studies if group in reasons}
    record = GroupsRecord(groups.by, tuple(groups.studies), analyses, in_order)
    for caution in record.warnings:
        warnings.warn(caution, AnalysisWarning, stacklevel=2)
    return Analyses(record.by, dict(record.reasons), record.warnings, record.groups, analyses)
