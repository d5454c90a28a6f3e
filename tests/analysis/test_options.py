"""The options of `analyze`: roles, transforms and widths."""

import re

import numpy as np
import pytest
from analysis.studies import analyzed, scores

import mrmc_jax as mj


def test_a_frame_a_file_and_a_study_agree(tmp_path):
    study = mj.Study.from_scores(scores())
    frame = study.to_frame().rename(columns={"score": "size"})
    frame.to_csv(tmp_path / "scores.csv", index=False)
    expected = analyzed(study).comparisons
    assert analyzed(frame, score="size").comparisons == expected
    assert analyzed(tmp_path / "scores.csv", score="size").comparisons == expected


@pytest.mark.parametrize("roles", [{"test": "B"}, {"reference": "A"}, {"test": "B", "reference": "A"}])
def test_swapping_the_roles_mirrors_the_limits(roles):
    row, swapped = (analyzed(scores(), **options).comparison("WRBM") for options in ({}, roles))
    assert (row.label, swapped.label) == ("A minus B", "B minus A")
    assert (swapped.mean, swapped.lower) == pytest.approx((-row.mean, -row.upper))
    assert swapped.lower_ci == pytest.approx((-row.upper_ci[1], -row.upper_ci[0]))


def test_several_tests_give_the_rows_of_each_pair():
    together = analyzed(scores(3), reference="B")
    assert [row.label for row in together.comparisons if row.kind == "BRBM"] == ["A minus B", "C minus B"]
    for test, other in ("AC", "CA"):
        alone = analyzed(scores(3), test=test, reference="B")
        assert f"Not compared: 144 readings in '{other}'." in alone.notes
        for kind in ("WRBM", "BRBM", "BRWM", "WRWM"):
            assert together.comparison(kind, modality=test) == alone.comparison(kind, modality=test)
    with pytest.raises(mj.InputError, match="modality= must be one of 'A', 'C'"):
        together.comparison("WRBM")


@pytest.mark.parametrize(("transform", "function"), [("log", np.log), ("log10", np.log10)])
def test_a_transform_analyses_logarithms_and_gives_ratios(transform, function):
    values = scores()
    result = analyzed(values, transform=transform)
    for row, by_hand in zip(result.comparisons, analyzed(function(values)).comparisons, strict=True):
        assert (row.mean, row.lower, *row.upper_ci) == pytest.approx((by_hand.mean, by_hand.lower, *by_hand.upper_ci))
        assert function([row.ratio.lower, *row.ratio.upper_ci]) == pytest.approx([row.lower, *row.upper_ci])
    ratios = values[..., 0] / values[..., 1]
    assert result.comparison("WRBM").ratio.mean == pytest.approx(ratios.prod() ** (1 / ratios.size))


def test_scores_of_zero_or_less_are_counted_and_placed():
    values = scores(3)
    values[1, 2, 0], values[4, 0, 1] = 0, -3
    places = "(reader 'r2', case 'c3', modality 'A': 0; reader 'r5', case 'c1', modality 'B': -3)"
    with pytest.raises(mj.InputError, match=re.escape(f"2 scores are zero or less {places}")):
        analyzed(values, reference="C", transform="log")
    values[4, 0, 1] = 3
    assert analyzed(values, test="B", reference="C", transform="log").comparison("WRBM").ratio.mean > 0


@pytest.mark.parametrize(("options", "width"), [({}, 1.959964), ({"coverage": 0.9}, 1.644854), ({"multiplier": 2}, 2)])
def test_coverage_and_multiplier_set_the_width(options, width):
    row = analyzed(scores(), **options).comparison("BRBM")
    assert row.upper - row.mean == pytest.approx(width * row.variance**0.5, rel=1e-6)


def test_confidence_widens_the_intervals_only():
    usual, surer = (analyzed(scores(), confidence=level).comparison("WRBM") for level in (0.95, 0.99))
    assert surer.upper == usual.upper
    assert surer.upper_ci[0] < usual.upper_ci[0] < usual.upper_ci[1] < surer.upper_ci[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "a"}, "Unknown modality 'a' for test= (--test). The choices are 'A', 'B', 'C'."),
        ({"reference": "D"}, "Unknown modality 'D' for reference="),
        ({"reference": None}, "Name the reference modality"),
        ({"test": "C"}, "'C' is named twice"),
        ({"test": ["A", "A"]}, "'A' is named twice"),
        ({"transform": "sqrt"}, "transform must be one of log, log10"),
        ({"ss": "type3"}, "ss must be one of"),
        ({"confidence": 95}, "confidence must be a finite number above 0 and below 1"),
        ({"coverage": 0.9, "multiplier": 2}, "not both"),
        ({"margin": -1}, "margin must be a finite number above 0"),
        ({"margin": (3, -3)}, "a lower and a higher one"),
        ({"margin": 0.2, "transform": "log"}, "a ratio under a log transform"),
        ({"score": "size"}, "takes no option 'score'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(mj.InputError, match=re.escape(message)):
        analyzed(scores(3), **{"reference": "C"} | options)


def test_an_array_and_enormous_scores_are_explained():
    with pytest.raises(mj.InputError, match=r"Study\.from_scores"):
        mj.analyze(scores())
    with pytest.raises(mj.InputError, match="too large to square"):
        analyzed(scores() * 1e200)


@pytest.mark.parametrize("names", [("test", "reference"), ("Test", "CT"), ("scanner", "Reference"), ("A", "B")])
def test_a_modality_named_for_its_role_gets_that_role(names):
    assert analyzed(mj.Study.from_scores(scores(), modalities=names)).comparison("WRBM").modalities == names
