"""`analyze_by`: each group is what `analyze` makes of it alone, and similar groups share their kernels."""

import io
import json
import pickle
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from analysis.studies import analyzed, scores
from compiling import compilations

import mrmc_jax as mj
from mrmc_jax.analysis import compiled
from mrmc_jax.cli import main


def by(source, column, **options):
    with warnings.catch_warnings(action="ignore", category=mj.AnalysisWarning):
        return mj.analyze_by(source, by=column, **options)


def sites(names=("North", "South"), **sizes):
    frames = [mj.Study.from_scores(scores(seed=seed, **sizes)).to_frame() for seed in range(len(names))]
    return pd.concat([frame.assign(Site=name) for frame, name in zip(frames, names, strict=True)], ignore_index=True)


def measures():
    table = sites(["North"]).drop(columns="Site").rename(columns={"score": "width"})
    return table.assign(volume=table.width**3 / 1000)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-9, atol=1e-12)
    assert (found.options, found.design, found.warnings) == (expected.options, expected.design, expected.warnings)


def test_ten_groups_on_both_sides_of_a_padding_step_compile_once_and_equal_analyze_with_where():
    rng, frames = np.random.default_rng(1), []
    for site, (j, k) in enumerate([(8, 120), (9, 135), (8, 135), (9, 120), (7, 128)] * 2):
        values = sum(rng.normal(size=shape) for shape in [(j, k, 2), (1, k, 1), (j, 1, 2)])
        values[rng.random((j, k)) < (0.05 if site % 3 == 0 else 0)] = np.nan
        frames.append(mj.Study.from_scores(values).to_frame().assign(Site=site))
    table = pd.concat(frames)
    with compilations() as seen:
        results = by(table, "Site")
        results[4].indices()
    assert sorted(details["fun_name"] for details in seen) == ["jit(_estimates)", "jit(adjust_all)"]
    assert [results[site].design.crossed for site in (0, 4)] == [False, True]
    # These have a shape that is compiled already. The rest would each compile again, which is what is saved.
    for site in (0, 1, 4, 6, 9):
        assert_same(results[site], analyzed(table, where={"Site": site}))


def test_only_studies_of_similar_size_share_a_padding():
    shapes = [(5, 30, 2, 1), (10, 20_000, 2, 1), (9, 135, 2, 1), (11, 17_000, 2, 1), (10, 200_000, 2, 1)]
    small, large = (16, 256, 2, 1), (11, 20_480, 2, 1)
    assert compiled.shared_shapes(shapes) == [small, large, small, large, compiled.padded_shape(shapes[4])]


def test_the_order_of_the_rows_changes_nothing_and_the_extras_pass_through():
    table, options = sites(), {"margin": 8, "indices": True, "by_level": True, "form": "linear"}
    results = by(table.sample(frac=1, random_state=0), "site", **options)
    assert (results.by, list(results), results.reasons) == ("Site", ["North", "South"], {})
    alone = analyzed(table, where={"Site": "South"}, **options)
    assert results.to_dict()["groups"]["South"] == alone.to_dict()
    text = repr(results)
    assert text.count("Lower limit") == repr(alone).count("Lower limit") * 2 - 1
    assert text.index("Site 'North'\n") < text.index("ICC") < text.index("Site 'South'\n") < text.rindex("ICC")
    assert repr(pickle.loads(pickle.dumps(results))) == text
    with pytest.raises(TypeError):
        results["North"] = alone


def failing():
    """Of five sites, one has a word for a score, one lacks a modality, one has a single case, and a row has none."""
    table = sites(["Good", "Word", "Half", "Tiny"]).astype({"score": object})
    table.loc[300, "score"] = "oops"
    table.loc[5, "Site"] = None
    return table[~((table.Site == "Half") & (table.modality == "B")) & ~((table.Site == "Tiny") & (table.case != "c1"))]


def test_a_group_that_cannot_be_analysed_gets_its_reason_in_every_output_and_the_others_run():
    with pytest.warns(mj.AnalysisWarning) as issued:
        results = mj.analyze_by(io.StringIO(failing().to_csv(index=False)), by="Site")
    assert list(results) == ["Good"] and list(results.reasons) == ["Half", "Tiny", "Word", "(blank)"]
    parts = ["no reading in 'B'", "no limits of agreement", "'oops' in row 302", "in no group: row 7"]
    assert all(part in reason for part, reason in zip(parts, results.reasons.values(), strict=True))
    assert [str(one.message) for one in issued] == list(results.warnings)
    assert results.warnings[0].startswith("Site 'Half': Not analysed.")
    assert all(part in " ".join(repr(results).split()) for part in parts)
    assert results.to_dict()["reasons"] == results.reasons
    frame = pd.read_csv(io.StringIO(results.to_csv()), dtype={"cases": str})
    assert frame[frame.kind.isna()].set_index("group").reason.to_dict() == results.reasons
    assert frame.cases[0] == "24"
    assert "Half" not in results
    with pytest.raises(KeyError, match="not analysed"):
        results["Half"]


def test_a_frame_keeps_its_row_numbers_under_where_and_by():
    results = by(failing(), "Site", where={"reader": ["r1", "r2", "r3", "r4", "r5"]})
    with pytest.raises(mj.InputError) as alone:
        mj.analyze(failing(), where={"Site": "Word"})
    assert str(alone.value).startswith(results.reasons["Word"])
    assert results["Good"].design.readers == 5


def test_a_group_that_lacks_a_modality_does_not_choose_another_comparison():
    table = sites(["All", "No reference", "No third"], n_modalities=3)
    table = table[~((table.Site == "No reference") & (table.modality == "B"))]
    table = table[~((table.Site == "No third") & (table.modality == "C"))]
    with pytest.raises(mj.InputError, match="Name the reference"):
        by(table, "Site")
    results = by(table, "Site", test="A", reference="B")
    assert {group: one.options.modalities for group, one in results.items()} == dict.fromkeys(
        ["All", "No third"], ("A", "B")
    )
    assert list(results.reasons) == ["No reference"]


def test_a_column_that_one_group_needs_has_that_role_in_all():
    table = sites().rename(columns={"modality": "method"})
    results = by(table[(table.Site == "North") | (table.method == "B")], "Site")
    assert "no reading in 'A'" in results.reasons["South"]


def test_by_may_name_the_reader_the_modality_or_the_cluster():
    table = sites(["North"])
    assert_same(by(table, "reader")["r2"], analyzed(table, where={"reader": "r2"}))
    table = sites()
    results = by(table, "Site", cluster="Site")
    assert_same(results["South"], analyzed(table, where={"Site": "South"}))
    assert any("one cluster" in note for note in results["South"].notes)
    results = by(sites(["North"]), "modality")
    assert [one.options.modalities for one in results.values()] == [("A",), ("B",)]


def test_measures_have_their_own_margins_units_and_transforms():
    options = {"margin": {"width": (-6, 9), "Volume": 1.5}, "units": {"width": "mm"}, "transform": {"volume": "log"}}
    results = by(measures(), "measure", score=["width", "volume"], **options)
    assert_same(results["width"], analyzed(measures(), score="width", margin=(-6, 9), units="mm"))
    assert_same(results["volume"], analyzed(measures(), score="volume", margin=1.5, transform="log"))
    assert not any("not used" in note for note in results["width"].notes)
    rows = results.to_frame().query("kind == 'WRBM'").set_index("group")
    assert rows.margin_high.tolist() == [9, 1.5] and rows["transform"]["volume"] == "log"
    ratio = results["volume"].comparison("WRBM").ratio
    assert rows.ratio_upper["volume"] == ratio.upper
    line = next(line for line in repr(results).splitlines() if line.startswith("  volume (ratio)"))
    assert f"{ratio.upper:.3f}" in line and "0.6667 to 1.5" in line


def test_measures_are_found_by_a_template_or_in_a_column():
    long = measures().rename(columns={"volume": "max width"}).melt(["reader", "case", "modality"], var_name="Measure")
    expected = by(long, "measure", score="value")
    assert list(expected) == ["max width", "width"]
    wide = long.pivot(index=["case", "modality"], columns=["reader", "Measure"], values="value")
    wide.columns = [f"{reader}_{measure}" for reader, measure in wide.columns]
    results = by(wide.reset_index(), "measure", score_columns="{reader}_{measure}")
    assert list(results) == ["width", "max width"]
    for measure, result in results.items():
        assert result.study.readers == expected[measure].study.readers
        np.testing.assert_array_equal(result.study.scores, expected[measure].study.scores)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "Sight"}, "no column 'Sight', as given by by="),
        ({"by": ["Site", "reader"]}, "one column"),
        ({"by": "score"}, "holds the scores"),
        ({"by": "measure"}, "list the measures in score="),
        ({"by": "measure", "score": ["score", "area"]}, "no column 'area'"),
        ({"by": "measure", "score": "score,Score"}, "twice"),
        ({"score": ["score", "area"]}, "by='measure'"),
        ({"score_columns": "{measure}_{reader}"}, "by='measure'"),
        ({"confidence": 2}, "^confidence must be"),
        ({"colour": "red"}, "unknown option 'colour'"),
        ({"reference": "C"}, "Unknown modality 'C'"),
        ({"reader": "Doctor"}, "^There is no column 'Doctor'"),
        ({"margin": {"East": 2}}, "no group 'East'"),
        ({"margin": {"North": 2, "South": -1}}, "For the group 'South', margin must be"),
        ({"where": {"case": "c1"}}, "no limits of agreement"),
        ({"where": {"case": "c1", "Site": "North"}}, "No group of 'Site' can be analysed.\nIn 'North'"),
    ],
)
def test_a_fault_in_the_options_is_an_error(options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.analyze_by(sites(), **{"by": "Site"} | options)


def test_groups_that_differ_only_in_letter_case_are_refused():
    with pytest.raises(mj.InputError, match="differ only in letter case"):
        by(sites(["North", "north"]), "Site")


def test_the_way_to_read_the_groups_that_an_error_offers_works():
    table = sites().rename(columns={"score": "Diameter", "case": "Lesion"})
    with pytest.raises(mj.InputError) as error:
        by(table, "Site")
    options = dict(error.value.proposals[0].options)
    assert "where" not in options and list(by(table, options.pop("by"), **options)) == ["North", "South"]


def test_the_command_reads_standard_input_once_and_takes_a_value_for_each_group(monkeypatch, capsys):
    text = measures().to_csv(index=False)
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    flags = "--score width --score volume --margin width=-6 9 --margin volume=1.5 --transform volume=log"
    assert main(["analyze", "-", "--by", "measure", *flags.split(), "--units", "width=mm", "--json"]) == 0
    options = {"margin": {"width": (-6, 9), "volume": 1.5}, "units": {"width": "mm"}, "transform": {"volume": "log"}}
    expected = by(io.StringIO(text), "measure", score="width,volume", **options)
    assert json.loads(capsys.readouterr().out) == expected.to_dict()
    assert expected["volume"].study.checksum == mj.read_study(io.StringIO(text), score="width").checksum


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--score a --score b", "add --by measure"),
        ("--margin a=2", "only with --by"),
        ("--by Site --margin a=2 --margin 3", "given twice"),
        ("--by Site --units a=mm --units a=cm", "given twice"),
        ("--by Site --transform a=sqrt", "invalid choice"),
        ("--by Site --margin a=wide", "give one number"),
    ],
)
def test_a_bad_flag_is_named(flags, message, capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "scores.csv", *flags.split()])
    assert message in capsys.readouterr().err


def test_files_keep_their_names_their_missing_codes_and_their_clusters(tmp_path):
    table = sites().assign(Patient=lambda rows: [int(case[1:]) // 2 for case in rows.case])
    table.loc[table.case == "c3", "score"] = 999
    paths = [tmp_path / f"{modality}.csv" for modality in "AB"]
    for path in paths:
        table[table.modality == path.stem].drop(columns="modality").to_csv(path, index=False)
    options = {"each": "modality", "missing": "999", "cluster": "Patient"}
    found, expected = by(paths, "Site", **options)["South"], analyzed(paths, where={"Site": "South"}, **options)
    assert found.to_dict() == expected.to_dict()
    assert (found.study.source, found.design.cases, found.design.clusters) == ("A.csv, B.csv", 23, 13)


def test_a_workbook_keeps_its_sheet_its_hidden_rows_and_its_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Remarks"])
    sheet = book.create_sheet("Scores")
    sheet.append(["Site", "case", *(f"R{reader}_{modality}" for reader in range(6) for modality in "AB")])
    for seed, site in enumerate(["North", "South"]):
        for case, row in enumerate(scores(seed=seed).transpose(1, 0, 2)):
            sheet.append([site, case + 1, *row.ravel()])
        sheet.merge_cells(f"A{2 + 24 * seed}:A{25 + 24 * seed}")
    sheet.row_dimensions[30].hidden = True
    book.save(path := tmp_path / "sites.xlsx")
    options = {"sheet": "Scores", "hidden": "skip", "score_columns": "{reader}_{modality}"}
    results = by(path, "Site", **options)
    assert [result.design.cases for result in results.values()] == [24, 23] and not results.reasons
    assert results["South"].to_dict() == analyzed(path, where={"Site": "South"}, **options).to_dict()


def test_a_table_with_several_groups_or_measures_is_told_of_a_run_that_works():
    for table, remedy in [(sites(), {"by": "Site"}), (measures(), {"by": "measure", "score": ["volume", "width"]})]:
        table = table.assign(volume=table.width * 10 + table.index % 3) if "width" in table else table
        with pytest.raises(mj.InputError) as error:
            mj.analyze(table)
        assert str(error.value).endswith("analyze_by with " + ", ".join(f"{k}={v!r}" for k, v in remedy.items()))
        assert len(by(table, remedy.pop("by"), **remedy)) == 2
