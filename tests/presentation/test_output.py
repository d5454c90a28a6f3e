"""Files are written whole or not at all, and only under a name that fits their content."""

import errno
import os

import pytest
from analysis.studies import DEGENERATE

from mrmc_jax import InputError
from mrmc_jax.presentation.output import write_whole


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "result.csv"
    path.write_bytes(b"old")
    return path


def test_a_file_is_replaced_and_keeps_its_permissions(old):
    old.chmod(0o600)
    write_whole(old, b"new")
    assert (old.read_bytes(), old.stat().st_mode & 0o777, list(old.parent.iterdir())) == (b"new", 0o600, [old])


def test_a_link_is_written_through(old):
    link = old.with_name("link.csv")
    link.symlink_to(old)
    write_whole(link, b"new")
    assert (link.is_symlink(), old.read_bytes()) == (True, b"new")


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(errno.ENOSPC, "Disk full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, monkeypatch, step, failure, raised):
    def fail(*_):
        raise failure

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(raised):
        write_whole(old, b"new")
    assert (old.read_bytes(), list(old.parent.iterdir())) == (b"old", [old])


@pytest.mark.parametrize("name", ["absent/out.csv", "result.csv/out.csv", ".", "x" * 300])
def test_an_impossible_path_is_explained(old, name):
    with pytest.raises(InputError, match="Cannot write"):
        write_whole(old.parent / name, b"new")
    assert list(old.parent.iterdir()) == [old]


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(InputError, match="not a file"):
        write_whole(pipe, b"new")
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    ("method", "false", "true", "start"),
    [("to_csv", "t.json", "t.txt", "kind,"), ("to_html", "r.pdf", "r.htm", "<!DOCTYPE html>")],
)
def test_python_refuses_a_false_name_too(tmp_path, method, false, true, start):
    write = getattr(DEGENERATE["two readings"](), method)
    with pytest.raises(InputError, match=rf"{false}' is named as .* End the name in \.{method[3:]}"):
        write(str(tmp_path / false))
    write(tmp_path / true)
    assert os.listdir(tmp_path) == [true] and (tmp_path / true).read_text().startswith(start)
