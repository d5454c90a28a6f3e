import datetime
import re
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from mrmc_jax.errors import InputError
from mrmc_jax.study.study import Study


def long_frame(**changes):
    columns = {
        "reader": ["r10", "r10", "r2", "r2"],
        "case": ["c1"] * 4,
        "modality": ["A", "B", "A", "B"],
        "score": [1.0, 2.0, 3.0, 4.0],
    }
    return pd.DataFrame(columns | changes)


def wide_frame():
    return pd.DataFrame(
        {"case": [1, 2], "modality": "A", "observer.1": [1, 2], "observer.2": [3, None], "truth": [5, 6]}
    )


def test_labels_are_in_natural_order_and_scores_follow_them():
    study = Study.from_frame(long_frame())
    assert (study.readers, study.cases, study.modalities) == (("r2", "r10"), ("c1",), ("A", "B"))
    assert study.scores.tolist() == [[[3, 4]], [[1, 2]]]
    assert (study.replicates, study.left_out, study.notes, study.source) == ((), {}, (), None)
    assert repr(study) == "Study(2 readers × 1 case × 2 modalities, 4 readings)"


def test_the_frame_is_not_changed():
    frame = long_frame(reader=[" a", "a", "b", "b"], score=["1,5", "NA", "2", "3"])
    before = frame.copy(deep=True)
    Study.from_frame(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("dtype", ["int8", "float32", "Int64", "Float64", "category", "object", "str"])
def test_any_dtype_of_numbers_gives_float64(dtype):
    study = Study.from_frame(long_frame().astype({"score": dtype, "reader": "category"}))
    assert study.scores.dtype == np.float64
    assert study.scores.ravel().tolist() == [3, 4, 1, 2]


def test_mixed_cells_and_whole_float_labels():
    study = Study.from_frame(long_frame(reader=[1.0, 1, "2", 2], score=[Decimal("1.5"), "2", pd.NA, 4]))
    assert study.readers == ("1", "2")
    np.testing.assert_array_equal(study.scores.ravel(), [1.5, 2, np.nan, 4])
    assert study.left_out == {"rows with a missing score": 1}


def test_named_index_levels_are_columns():
    study = Study.from_frame(long_frame().set_index(["reader", "case"]))
    assert study.readers == ("r2", "r10")


@pytest.mark.parametrize(
    "columns",
    [
        "observer.*",
        r"observer\.\d",
        "obs*",
        "OBSERVER.?",
        "observer.2,observer.1",
        ["observer.1", "observer.2"],
    ],
)
def test_one_column_per_reader(columns):
    study = Study.from_frame(wide_frame(), reader_columns=columns)
    assert study.readers == ("observer.1", "observer.2")
    np.testing.assert_array_equal(study.scores[..., 0], [[1, 2], [3, np.nan]])
    assert study.left_out == {"cells with a missing score": 1}
    assert study.notes == ("Columns of numbers that were not used: 'truth'.",)


def test_a_pattern_with_two_meanings_is_refused():
    with pytest.raises(InputError, match="includes 'observer_mean' depends"):
        Study.from_frame(wide_frame().assign(observer_mean=2), reader_columns="observer.*")


def test_one_column_per_modality_and_one_reader():
    study = Study.from_frame(pd.DataFrame({"case": [1, 2], "MR": [1, 2], "CT": [3, 4]}), modality_columns="*")
    assert (study.readers, study.modalities) == (("r1",), ("CT", "MR"))
    assert study.scores.tolist() == [[[3, 1], [4, 2]]]
    assert "no reader column" in study.notes[0]


def test_a_reader_without_scores_is_left_out_with_a_note():
    study = Study.from_frame(long_frame(score=[None, None, 3, 4]))
    assert study.readers == ("r2",)
    assert study.notes == ("Left out for having no score at all: 1 reader ('r10').",)


def test_replicates_make_a_fourth_axis():
    study = Study.from_frame(long_frame(modality="A", ReplicateID=[2, 1, 1, 2]))
    assert study.replicates == ("1", "2")
    assert study.scores.tolist() == [[[[3, 4]]], [[[2, 1]]]]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (long_frame(modality="A"), {}, "reader 'r10', case 'c1', modality 'A' is in row 0 and row 1"),
        (long_frame(modality="A"), {}, "replicate= (--replicate)"),
        (long_frame().rename(columns={"modality": "arm"}), {}, "No modality column was found"),
        (long_frame().rename(columns={"reader": "who"}), {}, "The columns are 'who', 'case'"),
        (long_frame(), {"score": "size"}, "no column 'size', as given by score= (--score). The columns are"),
        (long_frame(), {"reader": "case", "case": "case"}, "both name the column 'case'"),
        (long_frame(readerID="x"), {}, "'reader', 'readerID' could each hold the reader"),
        (long_frame().drop(columns="case"), {}, "No case column"),
        (long_frame(reader=[None, "a", "b", "b"]), {}, "keep_default_na=False"),
        (long_frame(score=[1, 2, 3, np.inf]).set_axis(list("wxyz")), {}, "row 3 (index z)"),
        (long_frame(score=True), {}, "true/false"),
        (long_frame(score=pd.Timestamp("2020-01-05")), {}, "a date or a time"),
        (long_frame(score=datetime.timedelta(days=1)), {}, "a date or a time"),
        (long_frame(score=1j), {}, "not a real number"),
        (long_frame(score=np.nan), {}, "every score under 'score' is missing"),
        (long_frame(), {"decimal": ";"}, "must be '.' or ','"),
        (wide_frame(), {}, "reader_columns= (--reader-columns)"),
        (wide_frame(), {"reader_columns": "observer"}, "No column matches 'observer'"),
        (wide_frame(), {"reader_columns": ["truth", "truth"]}, "already in use"),
        (wide_frame(), {"reader_columns": []}, "a pattern or a list"),
        (wide_frame(), {"reader_columns": "o*", "score": "truth"}, "Give one of them"),
        (wide_frame(), {"reader_columns": "o*", "score_columns": "{reader}"}, "not both"),
        ([1, 2], {}, "Expected a pandas DataFrame"),
    ],
)
def test_bad_tables_are_explained(frame, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study.from_frame(frame, **options)


@pytest.mark.parametrize(
    ("column", "count", "message"),
    [("reader", 501, "501 readers"), ("reader", 500, "20,000,500 cells"), ("replicate", 101, "101 replicates")],
)
def test_oversized_studies_are_refused(column, count, message):
    rows = np.arange(40_001)
    frame = pd.DataFrame({column: rows % count, "case": rows, "score": 1.0})
    with pytest.raises(InputError, match=f"{message}.*row number mistaken for the {column} column"):
        Study.from_frame(frame)


@pytest.mark.parametrize("shape", [(30, 20_000, 2, 2), (500, 10, 2, 1), (2, 10, 2, 100)])
def test_large_studies_are_within_the_limits(shape):
    assert Study.from_scores(np.zeros(shape)).scores.shape == shape


def test_from_scores_copies_and_labels_an_array():
    scores = np.arange(24.0).reshape(2, 6, 2)
    mask = scores != 5
    study = Study.from_scores(scores, mask)
    assert (study.readers, study.cases[-1], study.modalities) == (("r1", "r2"), "c6", ("A", "B"))
    np.testing.assert_array_equal(study.scores, np.where(mask, scores, np.nan))
    assert scores[0, 2, 1] == 5


@pytest.mark.parametrize("dtype", ["float32", "bfloat16", "int32"])
def test_from_scores_takes_jax_arrays(dtype):
    study = Study.from_scores(jnp.ones((2, 3, 2, 2), dtype))
    assert (study.scores.dtype, study.scores.sum(), study.replicates) == (np.float64, 24, ("1", "2"))


def test_from_scores_keeps_names_with_their_scores_and_drops_padding():
    scores = np.ma.masked_equal([[[1, 2]], [[0, 0]]], 0)
    study = Study.from_scores(scores, modalities=["new", "gold"])
    assert (study.modalities, study.scores.tolist()) == (("gold", "new"), [[[2, 1]]])
    assert "1 reader ('r2')" in study.notes[0]


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        (np.ones((2, 2)), {}, "must have the axes"),
        (np.ones((1, 1, 2), bool), {}, "real numbers"),
        ([[["1"]]], {}, "real numbers"),
        ([[[1], [1, 2]]], {}, "rectangular"),
        ([[[1, np.inf]]], {}, "scores[0, 0, 1] is inf"),
        ([[[1, np.nan]]], {"mask": [[[True, True]]]}, "scores[0, 0, 1] is nan"),
        ([[[1, 2]]], {"mask": [True, True]}, "shape of scores"),
        ([[[1, 2]]], {"mask": [[[0.5, 1]]]}, "mask must be true"),
        ([[[1, 2]]], {"modalities": ["A", "a"]}, "2 distinct names"),
        (np.ones((0, 2, 2)), {}, "no readings"),
        (np.broadcast_to(1.0, (100, 10**7, 2)), {}, "over the limit"),
    ],
)
def test_bad_arrays_are_explained(scores, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study.from_scores(scores, **options)
