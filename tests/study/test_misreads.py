"""Summaries, stray labels and iMRMC's truth rows are never taken for readings in silence."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from analysis.studies import analyzed

import mrmc_jax as mj

pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")


def read(text, **options):
    return mj.read_study(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("name", "pattern", "said"),
    [
        ("reader_mean_col", "Reader*", "'Reader mean' is the mean"),
        ("consensus_col", "*", "'Consensus' is the median"),
        ("range_col", "R*", "'Range' is the range"),
    ],
)
def test_a_summary_column_is_left_out_with_a_warning(name, pattern, said, data):
    with pytest.warns(mj.AnalysisWarning, match=said):
        study = mj.read_study(data / "inputs" / f"{name}.csv", reader_columns=pattern)
    np.testing.assert_array_equal(study.scores, mj.read_study(data / "inputs" / "right_long.csv").scores)
    assert study.score_columns == study.readers and study.left_out == {"cells that summarise others": 24}
    assert said in analyzed(study).warnings[0]


def test_so_are_footer_rows(data):
    study, right = (
        mj.read_study(data / "inputs" / f"{name}.csv", reader_columns="R*") for name in ("footer_avg", "ct_right")
    )
    np.testing.assert_array_equal(study.scores, right.scores)
    assert len(study.warnings) == 2 and round(analyzed(study).comparison("BRWM").upper, 3) == 3.795


@pytest.fixture
def table(data):
    return pd.read_csv(data / "inputs" / "ct_right.csv", index_col="case")


def test_a_summary_column_beside_footer_rows_and_a_summary_in_a_long_table(table):
    both = table.assign(Mean=table.mean(axis=1).round(1), SD=table.std(axis=1).round(2))
    both = pd.concat([both, both.agg(["mean", "max"]).round(2)]).rename_axis("case")
    for study in (
        mj.Study.from_frame(both, reader_columns="*"),
        mj.Study.from_frame(both.melt(var_name="reader", value_name="score", ignore_index=False)),
    ):
        np.testing.assert_array_equal(study.scores[..., 0].T, table)


def test_values_alone_or_a_name_alone_are_refused_with_the_way_to_settle_it(table):
    unnamed = table.assign(R4=table.mean(axis=1).round(2))
    with pytest.raises(mj.InputError, match=r"'R4' has the values of the mean.*by name in reader_columns="):
        mj.Study.from_frame(unnamed, reader_columns="R*")
    assert "listed by name" in mj.Study.from_frame(unnamed, reader_columns="R1,R2,R3,R4").warnings[0]
    foreign = pd.concat([table, table.agg(["mean", "std"]).round(2).set_axis(["Mittel", "Streuung"])]).rename_axis(
        "case"
    )
    with pytest.raises(mj.InputError, match=r"'Mittel' has the values of the mean.*Remove it"):
        mj.Study.from_frame(foreign, reader_columns="R*")
    with pytest.raises(mj.InputError, match="'13' has the values of the mean"):
        mj.Study.from_frame(foreign.reset_index(drop=True), reader_columns="R*")
    with pytest.raises(mj.InputError, match=r"'Average' is named like a summary.*rename it"):
        mj.Study.from_frame(table.rename(index={3: "Average"}), reader_columns="R*")


def test_real_readers_are_not_taken_for_summaries_whatever_their_names_or_scale():
    rng = np.random.default_rng(0)
    for trial in range(300):
        n_readers, n_cases = rng.integers(2, 7), rng.choice([4, 12, 60])
        size, noise = rng.gamma(1.5, rng.choice([0.5, 2, 30]), (n_cases, 1)), rng.choice([0.05, 0.3, 1])
        values = [
            rng.poisson(size, (n_cases, n_readers)),
            size * np.exp(noise * rng.normal(size=(n_cases, n_readers))),
        ][trial % 2]
        frame = pd.DataFrame(values.round(trial % 3), columns=["R1", "R2", "Max", "SD", "R5", "R6"][:n_readers])
        assert mj.Study.from_frame(frame.rename_axis("case"), reader_columns="*").scores.shape[:2] == (
            n_readers,
            n_cases,
        )


def test_a_column_that_is_unlike_the_readers_and_names_that_are_pairs(data):
    columns = {"case": "record_id", "modality": "redcap_event_name"}
    (text,) = mj.read_study(data / "inputs" / "redcap_events.csv", **columns, reader_columns="r*").warnings
    assert "'reads_complete' was taken as a reader" in text
    (text,) = mj.read_study(data / "inputs" / "case_rows.csv", reader_columns="R*").warnings
    assert "--score-columns '{reader}_{modality}'" in text


@pytest.mark.parametrize("typed", ["r 1", "rl", "r01"])
def test_a_stray_label_is_named_with_the_one_whose_gap_it_fills(typed, data):
    (text,) = read((data / "inputs" / "typo_reader.csv").read_text().replace("r 1", typed)).warnings
    assert f"'{typed}' has 1 reading, just where 'r1' has a gap" in text


IMRMC = "N0: 1\nN1: 1\nNR: 2\nNM: 1\nBEGIN DATA:\ntruth,a,truth,0\n-1,b,0,1\n"
READINGS = "reader 1,a,mod A,1.5,seen\nreader1,b,modA,2\n reader 2,a,modA,4\n"


def test_an_imrmc_file_is_read_as_imrmc_reads_it():
    with warnings.catch_warnings(action="error"):
        study = read(IMRMC + READINGS)
    assert (study.readers, study.modalities) == (("reader1", "reader2"), ("modA",))
    assert study.tensor(test="mod A")[0][0].tolist() == [[1.5], [2]] and "fourth were ignored" in study.notes[0]
    wrong = read(IMRMC.replace("NR: 2", "NR: 3").replace("N1: 1", "n1: 5") + READINGS).warnings
    assert [text.split(",")[0] for text in wrong] == ["The header says N1: 5", "The header says NR: 3"]
    assert "decimals" in read(IMRMC + READINGS.replace("1.5,seen", "1,5")).warnings[0]


def test_the_truth_rows_of_an_imrmc_data_frame_are_no_readings():
    text = (
        '"","readerID","caseID","modalityID","score"\n1,truth,a,truth,0\n2,truth,b,truth,1\n3,r1,a,A,2.5\n4,r2,a,A,3\n'
    )
    study = read(text)
    assert (study.readers, study.modalities, study.left_out) == (("r1", "r2"), ("A",), {"truth rows": 2})
    measured = read(text.replace("truth,1", "truth,2.7"))
    assert "truth" in measured.modalities and "reference device" in measured.warnings[0]


def test_a_code_is_not_taken_for_a_mistyping_of_another_code():
    rows = [f"unknown{code},{case},{code % 7 + case}" for code in (7183, 7281, 8438) for case in range(1, 15)]
    (text,) = read("\n".join(["reader,case,score", *rows, "unknown7188,15,3"])).warnings
    assert "'unknown7188' has 1 reading, and was analysed" in text
