import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrmc_jax.errors import InputError
from mrmc_jax.study.files import read_study
from mrmc_jax.study.study import Study

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

CLEAN = b"reader,case,modality,score\nr1,c1,A,1.5\nr1,c1,B,2\nr2,c1,A,3\nr2,c2,B,4\n"
PIECES = [bytes([byte]) for byte in b',;\t"\n\r .-e0%#\x00\xff\xe9'] + [
    b"",
    b"NA",
    b"1,234",
    b"BEGIN DATA:\n",
    b"sep=;\n",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"PK\x03\x04",
    b"replicate",
]

pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")


def assert_study_or_clear_error(read, source, **options):
    try:
        study = read(source, **options)
    except InputError as error:
        assert str(error).endswith(".")
        return
    labels = [axis for axis in (study.readers, study.cases, study.modalities, study.replicates) if axis]
    assert study.scores.shape == tuple(len(set(axis)) for axis in labels)
    assert (np.isfinite(study.scores) == study.mask).all()
    assert [len(set(used)) for used in np.nonzero(study.mask)] == list(study.scores.shape)
    assert all(study.left_out.values())


def assert_same(study, expected):
    pd.testing.assert_frame_equal(study.to_frame(), expected.to_frame(), check_exact=True)


@seeded
@given(st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_any_bytes(content):
    assert_study_or_clear_error(read_study, io.BytesIO(content))


def test_any_damage_to_a_file():
    random = np.random.default_rng(0)
    for _ in range(1500):
        content = CLEAN
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(content))
            content = content[:at] + PIECES[random.integers(len(PIECES))] + content[at + random.integers(3) :]
        assert_study_or_clear_error(read_study, io.BytesIO(content))


@seeded
@given(st.sampled_from(["case", "reader_columns", "decimal", "encoding", "delimiter"]), st.text(max_size=5))
def test_any_option(name, value):
    assert_study_or_clear_error(read_study, io.BytesIO(CLEAN), **{name: value})


cells = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates()


@seeded
@given(st.lists(st.tuples(cells, cells, cells, st.floats() | cells), max_size=3))
def test_any_frame(rows):
    frame = pd.DataFrame(rows, columns=["reader", "case", "modality", "score"], dtype=object)
    assert_study_or_clear_error(Study.from_frame, frame)


def test_studies_survive_shuffling_and_saving_to_the_last_bit():
    random = np.random.default_rng(1)
    for trial in range(40):
        shape = (3, 11, 2, 2)[: 3 + trial % 2]
        scores = random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)
        study = Study.from_scores(scores, random.random(shape) < 0.6)
        frame = study.to_frame().sample(frac=1, random_state=trial)
        assert_same(Study.from_frame(frame), study)
        text = frame.to_csv(index=False, sep=random.choice(list(",;\t")), decimal=random.choice(list(".,")))
        assert_same(read_study(io.BytesIO(text.encode(random.choice(["utf-8-sig", "utf-16"])))), study)
