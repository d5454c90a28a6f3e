"""Replicates run from the earliest, by whatever shows it, and never by the order of the rows."""

import io
import random
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import mrmc_jax as mj


def long_frame(labels, seed=0):
    """Shuffled rows, in which a score's last digit is the true position of its replicate."""
    rows = [(case, label, 10.0 * case + i) for case in (1, 2) for i, label in enumerate(labels)]
    random.Random(seed).shuffle(rows)
    return pd.DataFrame(rows, columns=["case", "replicate", "score"])


def positions(study):
    return (study.scores[0, 0, 0] % 10).tolist()


def settled(study):
    return positions(study) == sorted(positions(study)) and not study.replicate_order_guessed


@pytest.mark.parametrize(
    "labels",
    [
        *("1|2|10", "0.25|0.5|1", "0,25|0,5", "-10|-2|0|3", "\u22127|\u22121", "1e-05|0.1", ".25|.5", "T0|T2|T10"),
        *("rep-1|rep-2|rep-10", "day -7|day -1|day 1", "D-7|D-1|D0|D1", "Scan - 1|Scan - 2", "t_-2|t_-1"),
        *("visit 1 scan 2|visit 1 scan 10", "1st|2nd|3rd", "I|II|IV|V|IX", "read one|read two|read three"),
        *("baseline|6 weeks|3 months|1 year", "30 min|2 h|1 day", "BL|W6|M3", "week 6|month 3"),
        *("screening|baseline|day 1", "2 weeks before|1 week before|1 day after"),
        *("baseline|6-week follow-up|3-month follow-up", "pre|24h|final", "test|retest", "Test|Re-test|Retest 2"),
        *("pre|post", "PreOp|PostOp", "pretest|posttest", "pre-test|post-test", "before|during|after"),
        *("baseline|follow-up", "Baseline|Follow up 1|Follow up 2", "pre|post|followup", "first|second|third|fourth"),
        *("first|repeat", "initial|final", "original|duplicate", "scan|rescan", "AM|PM", "morning|afternoon|evening"),
        *("baseline|cycle 1|cycle 2", "baseline|postop", "follow-up|follow-up repeat", "2023-12-30|2024-01-02"),
        *("2024-01-02T09:00+02:00|2024-01-02T08:00Z", "2023/12/30|2024/1/2", "20231230|20240102"),
        *("15/01/2024|03/02/2024", "12/30/2023|01/02/2024", "15.01.24|03.02.24", "01/02/2023|01/01/2024"),
        *("15012024|03022024", "15 Jan 2024|3 Feb 2024", "March 3rd, 2024|April 1st, 2024", "15-Dec-2023|03-Feb-2024"),
        *("Dec 2023|Feb 2024", "scan 15.01.2024|scan 03.02.2024", "15/01/2024 9:30|15/01/2024 10:00", "9:30|14:00"),
        *("11:00 am|1:00 pm", "9am|2pm"),
    ],
)
def test_labels_that_show_their_order(labels):
    assert settled(mj.Study.from_frame(long_frame(labels.split("|"))))


@pytest.mark.parametrize(
    "labels",
    [
        *("red|blue", "a|b", "left 1|right 2", "anterior|posterior", "rest|stress", "pre|baseline", "7|007"),
        *("6 weeks|follow-up", "6 weeks|visit 3", "6 weeks|discharge", "30m|1h", "pre 1|post 1|pre 2|post 2"),
        *("01/02/2024|02/01/2024", "15-01-24|16-01-23", "day 1 scan 2|day 2 scan 1", "15 Dec|3 Jan"),
        *("31.02.2024|01.03.2024", "day 1 am|day 1 pm|day 2 am", "visit 1 am|visit 1 pm|visit 2 am", "9:30|1:30"),
        "baseline|end of treatment|follow-up",
    ],
)
def test_labels_that_do_not_are_a_guess_which_the_rows_do_not_change(labels):
    labels = labels.split("|")
    studies = [mj.Study.from_frame(long_frame(labels, seed)) for seed in range(4)]
    assert all(study.replicate_order_guessed for study in studies)
    assert len({study.replicates for study in studies}) == 1
    assert settled(mj.Study.from_frame(long_frame(labels), replicate_order=labels))


def test_a_guess_at_dates_says_how_they_were_read():
    study = mj.Study.from_frame(long_frame(["02/01/2024", "01/02/2024"]))
    assert positions(study) == [0, 1] and "with the day first" in study.replicate_order_basis


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %B %Y", "%m/%d/%Y %H:%M"])
def test_random_dates_are_in_order_or_called_a_guess(form):
    rng, n_settled = np.random.default_rng(0), 0
    for _ in range(30):
        days = [datetime(2023, 6, 1) + timedelta(int(day)) for day in np.sort(rng.choice(500, 3, replace=False))]
        study = mj.Study.from_frame(long_frame([day.strftime(form) if form else day for day in days]))
        n_settled += settled(study)
        assert settled(study) or (max(day.day for day in days) <= 12 and study.replicate_order_guessed)
    assert n_settled


def test_random_numbers_are_in_order():
    rng = np.random.default_rng(1)
    for form in ("{}", "day {}", "{} weeks", "t={}") * 10:
        numbers = np.sort(rng.choice(np.arange(-200, 200), 4, replace=False)) / rng.choice([1, 8, 100])
        assert settled(mj.Study.from_frame(long_frame([form.format(f"{number:g}") for number in numbers])))


def test_the_caller_goes_before_categories_and_they_before_the_labels():
    frame = long_frame(["2", "1", "3"])
    frame["replicate"] = pd.Categorical(frame.replicate, ["unused", "2", "1", "3"])
    assert mj.Study.from_frame(frame).replicates == ("1", "2", "3")
    frame["replicate"] = frame.replicate.cat.as_ordered()
    assert settled(mj.Study.from_frame(frame))
    assert settled(mj.Study.from_frame(frame.set_index(["case", "replicate"])))
    assert settled(mj.Study.from_frame(frame.pivot(index="case", columns="replicate", values=["score"]).iloc[:, ::-1]))
    assert positions(mj.Study.from_frame(frame, replicate_order=[3, 2.0, "1"])) == [2, 0, 1]


def test_other_libraries_state_an_order_too(tmp_path):
    polars, xarray, pyreadstat = map(pytest.importorskip, ("polars", "xarray", "pyreadstat"))
    labels = ["red", "blue"]
    frame = long_frame(labels)
    enum = polars.DataFrame(frame.to_dict("list"), schema_overrides={"replicate": polars.Enum(labels)})
    array = xarray.DataArray([[10.0, 11], [20, 21]], {"case": [1, 2], "replicate": labels}, ["case", "replicate"])
    assert settled(mj.Study.from_frame(enum)) and settled(mj.Study.from_frame(array))
    frame.astype({"replicate": pd.CategoricalDtype(labels, ordered=True)}).to_parquet(tmp_path / "study.parquet")
    coded = frame.assign(replicate=frame.replicate.map(labels.index).astype(float))
    pyreadstat.write_sav(coded, tmp_path / "study.sav", variable_value_labels={"replicate": dict(enumerate(labels))})
    assert settled(mj.read_study(tmp_path / "study.parquet")) and settled(mj.read_study(tmp_path / "study.sav"))
    assert settled(mj.read_study([tmp_path / "study.parquet"], each="reader"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("case,x_red,x_blue\n1,10,11\n2,20,21", {"score_columns": "x_{replicate}"}),
        ("case,x_retest,x_test\n1,11,10\n2,21,20", {"score_columns": "x_{replicate}"}),
        ("case,x_01/02/2024,x_02/01/2024\n1,10,11\n2,20,21", {"score_columns": "x_{replicate}"}),
        ("case,B_m,B_a,A_z,A_m,A_a\n1,4,9,10,11,12\n2,7,1,20,21,22", {"score_columns": "{reader}_{replicate}"}),
        (",A,A,B,B\ncase,red,blue,red,blue\n1,10,11,3,8\n2,20,21,5,1", {"header_rows": "reader,replicate"}),
        ('case,replicate,score\n1,"b, c",11\n1,Z,10', {"replicate_order": 'z, "b, c"'}),
        ("case,replicate,score\n1,b,11\n1,z,10\n1,c,", {"replicate_order": "z,c,b"}),
    ],
)
def test_columns_settle_what_the_labels_leave_open(text, options):
    assert settled(mj.read_study(io.StringIO(text), **options))


def test_columns_that_contradict_each_other_settle_nothing():
    text = "case,A_red,A_blue,B_blue,B_red\n1,10,11,3,8\n2,20,21,5,1"
    assert mj.read_study(io.StringIO(text), score_columns="{reader}_{replicate}").replicate_order_guessed


def test_files_and_sheets_go_in_their_order(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        for i, name in enumerate(["red", "blue"]):
            frame = pd.DataFrame({"case": [1, 2], "score": [10 + i, 20 + i]})
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
            frame.to_excel(book, sheet_name=name, index=False)
    assert settled(mj.read_study(tmp_path / "book.xlsx", each="replicate"))
    assert settled(mj.read_study([tmp_path / "red.csv", tmp_path / "blue.csv"], each="replicate"))


def test_a_frame_of_the_study_keeps_the_order():
    study = mj.Study.from_frame(long_frame(["retest", "test"]), replicate_order="retest,test")
    assert settled(mj.Study.from_frame(study.to_frame()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicate_order": "test"}, "lacks 'retest'. List every replicate"),
        ({"replicate_order": "test,retset"}, "no replicate 'retset'.*The replicates are 'retest', 'test'"),
        ({"replicate_order": "test,retest,Test"}, "names 'test' twice"),
        *(
            ({"replicate_order": bad}, "must list the labels")
            for bad in ("", "test,,retest", [], 2, {"test", "retest"})
        ),
        ({"replicate_order": "test,retest", "linked": True}, "each occasion is a case"),
        ({"replicate_order": "test,retest", "modality": "replicate"}, "the table has no replicates"),
    ],
)
def test_a_bad_order_is_refused(options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Study.from_frame(long_frame(["test", "retest"]), **options)
