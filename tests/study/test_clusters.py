"""Clusters and linked replicates, as a table says them."""

import io

import numpy as np
import pandas as pd
import pytest

from mrmc_jax import InputError, Study, read_study

LESIONS = "patient,lesion,new,old\nP2,1,1,2\nP10,1,3,4\nP2,2,5,6\n"
BY_READER = "reader,patient,new,old\nR1,P1,1,2\nR2,P1,3,4\n"
VISITS = "site,case,replicate,new,old\nx,a,1,1,2\nx,a,2,3,4\ny,b,2,5,6\n"


def read(text, **options):
    return read_study(io.StringIO(text), **{"modality_columns": "new,old"} | options)


def described(study):
    return list(zip(study.cases, study.clusters, study.scores[0, :, 0].tolist(), strict=True))


@pytest.mark.parametrize("options", [{"case": "lesion"}, {}], ids=["numbered within", "rows"])
def test_cases_need_be_unique_only_within_a_cluster(options):
    study = read(LESIONS, cluster="patient", **options)
    assert described(study) == [("P2/1", "P2", 1), ("P2/2", "P2", 5), ("P10/1", "P10", 3)]
    assert any("each row was taken as a case" in note for note in study.notes) == (not options)
    assert any("'1', for example, is in 'P2', 'P10'. So 2 labels made 3" in note for note in study.notes) == bool(
        options
    )
    assert "2 clusters" in repr(study)


def test_labels_that_are_unique_are_kept_and_joined_ones_never_merge():
    assert read(LESIONS.replace("P10,1", "P10,3"), cluster="patient", case="lesion").cases == ("1", "2", "3")
    text = "patient,lesion,new,old\na/b,c,1,2\na,b/c,3,4\na,c,5,6\n"
    assert len(set(read(text, cluster="patient", case="lesion").cases)) == 3


def test_linked_replicates_are_cases_in_their_subjects_cluster_or_in_a_wider_one():
    study = read(VISITS, linked=True)
    assert (described(study), study.replicates) == ([("a/1", "a", 1), ("a/2", "a", 3), ("b/2", "b", 5)], ())
    assert read(VISITS, linked=True, cluster="site").clusters == ("x", "x", "y")
    for options in ({"case": "patient", "linked": True}, {"cluster": "patient"}):
        assert described(read(LESIONS, **options))[1] == ("P2/2", "P2", 5)
    assert read(VISITS, cluster="case").clusters == study.clusters


def test_a_study_with_clusters_goes_to_a_frame_and_back_in_any_order():
    study = read(LESIONS, cluster="patient", case="lesion")
    again = Study.from_frame(study.to_frame().sample(frac=1, random_state=0), cluster="cluster")
    assert described(again) == described(study)
    forgotten = Study.from_frame(study.to_frame())
    assert forgotten.clusters == () and "'cluster' was not used" in forgotten.notes[-1]


def test_an_array_takes_one_label_for_each_case():
    scores = np.ones((2, 4, 1))
    scores[:, 1] = np.nan
    assert Study.from_scores(scores, clusters=np.array([7.0, np.nan, 7, 2])).clusters == ("7", "7", "2")
    assert Study.from_scores(scores, clusters=pd.Series(list("abab"))).clusters == ("a", "a", "b")
    for clusters, message in {
        "abab": "each of the 4 cases",
        (1, 2): "each of the 4",
        (1, 1, None, 1): r"\[2\]",
    }.items():
        with pytest.raises(InputError, match=message):
            Study.from_scores(scores, clusters=clusters)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LESIONS, {"case": "patient"}, r"replicate= .*linked=True \(--linked\).*cluster= \(--cluster\)"),
        (LESIONS.replace("P10", ""), {"cluster": "patient"}, "no cluster in row 3"),
        (BY_READER, {"cluster": "patient"}, "No case column was found, and the rows of different reader"),
        (BY_READER, {"case": "patient", "linked": True}, "No replicate column was found"),
        (LESIONS, {"cluster": "ward"}, "no column 'ward'"),
        (LESIONS, {"cluster": "patient", "case": "patient"}, "both name"),
        (LESIONS, {"cluster": "patient", "modality_columns": None, "score": "new"}, "No case column"),
        (LESIONS, {"case": "patient", "linked": True, "modality_columns": None, "score": "new"}, "one occasion"),
        (LESIONS, {"case": "patient", "linked": "yes"}, "True or False"),
        (VISITS + "y,b,2,7,8\n", {"linked": True}, "duplicate readings.*row 4 and row 5"),
        ("case,replicate,new,old\n" + "".join(f"a,{n},1,2\n" for n in range(101)), {}, "add linked=True"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_what_cannot_be_read_is_explained(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
