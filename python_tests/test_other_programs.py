"""No input is overwritten under another name, and no running job is disturbed."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import write_archive
from tables import IW, G, as_text

import triqs_pes as pes
from triqs_pes.cli import continuing
from triqs_pes.files import writing
from triqs_pes.files.archive.hdf5 import open_archive
from triqs_pes.files.watching import version
from triqs_pes.files.writing import replacing

TEXT = as_text(IW.imag, G(IW).real, G(IW).imag)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("target", ["g.dat", "err.npy"])
@pytest.mark.parametrize(
    "words",
    [
        ("continue", "-o", "link.dat"),
        ("continue", "-o", "link.npz"),
        ("continue", "--plot", "link.png"),
        ("compare", "-o", "link.dat"),
    ],
    ids=" ".join,
)
def test_no_input_file_is_overwritten_through_a_link(cli, link, target, words):
    Path("g.dat").write_text(TEXT)
    np.save("err.npy", np.full(len(IW), 1e-6))
    link(target, words[-1])
    before = contents()
    result = cli(words[0], "g.dat", *words[1:], "--error", "err.npy", "--overwrite")
    assert (result.status, "destroy" in result.err) == (2, True)
    assert contents() == before


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (("copy.h5", "run/G_iw"), "run/G_iw"),
        (("a.h5", "run/G_iw"), "alias/G_iw"),
        (("a.h5", "alias/G_iw"), "run"),
        (("a.h5", "alias/G_iw"), "run/G_iw/up"),
        (("a.h5", "run/G_iw/up/data"), "run/G_iw"),
        (("outer.h5", "G"), "run/G_iw"),
        (("a.h5", "run/G_iw", "--error", "errors"), "errors"),
    ],
)
def test_no_function_is_overwritten_through_a_link(cli, words, name):
    with h5py.File(write_archive("a.h5"), "a") as archive, h5py.File("outer.h5", "w") as outer:
        archive["alias"], outer["G"] = h5py.SoftLink("/run"), h5py.ExternalLink("a.h5", "/run/G_iw")
        archive.copy("run/G_iw", "errors")
    os.link("a.h5", "copy.h5")
    before = contents()
    result = cli("continue", *words, "-o", "a.h5", "--name", name, "--overwrite")
    assert (result.status, "destroy" in result.err) == (2, True)
    assert contents() == before


@pytest.fixture
def archive(tmp_path):
    return write_archive(tmp_path / "a.h5")


def job_could_open(path):
    """HDF5 opens a file for writing only if it gets this lock."""
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def job_writes(path):
    code = "import h5py, sys; h5py.File(sys.argv[1], 'r+')['next'] = list(range(1000))"
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_a_job_can_write_while_we_read_and_we_notice(archive):
    with pytest.raises(pes.InputError, match="has just written"), open_archive(archive):
        job_writes(archive)


def test_a_site_that_enforces_locks_does_not_make_us_hold_one(archive):
    code = (
        "import fcntl, pathlib, sys\nfrom triqs_pes.files.archive.hdf5 import open_archive\n"
        "with open_archive(pathlib.Path(sys.argv[1])):\n"
        "    fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    )
    environment = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    assert subprocess.run([sys.executable, "-c", code, archive], env=environment).returncode == 0


def test_an_archive_that_a_writer_holds_is_not_read(cli, archive):
    with archive.open("r+b") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        assert "locked by a program that is writing" in cli("list", archive).err
    assert cli("list", archive).status == 0


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_script_can_read_an_archive_that_it_has_open_itself(archive, mode):
    with h5py.File(archive, mode), open_archive(archive) as again:
        assert "run" in again


@pytest.mark.parametrize("in_place", [True, False])
def test_no_lock_is_held_while_an_archive_is_copied(archive, monkeypatch, in_place):
    copy, found = replacing._copy, []

    def copy_and_look(*arguments):
        found.append(job_could_open(archive))
        copy(*arguments)

    monkeypatch.setattr(replacing, "_copy", copy_and_look)
    target, copy_of = (archive, None) if in_place else (archive.with_name("b.h5"), archive)
    writing.write_archive(target, {"new": 1}, False, copy_of)
    assert found == [True]


def test_a_result_is_not_stored_beside_newer_data(cli, archive, monkeypatch):
    fit = continuing.fit_blocks

    def fit_while_the_job_goes_on(*arguments, **keywords):
        job_writes(archive)
        return fit(*arguments, **keywords)

    as_read = version(archive)
    monkeypatch.setattr(continuing, "fit_blocks", fit_while_the_job_goes_on)
    assert "has just written" in cli("continue", archive, "-o", archive).err
    with pytest.raises(pes.InputError, match="has just written"):
        writing.write_archive(Path("b.h5"), {"new": 1}, False, archive, as_read)
    with h5py.File(archive) as file:
        assert set(file) == {"run", "notes", "next"}
    assert not Path("b.h5").exists()


@pytest.mark.parametrize("step", ["stored_size", "write_value"])
def test_of_two_commands_that_create_one_archive_the_loser_learns_why(tmp_path, monkeypatch, step):
    path, original = tmp_path / "new.h5", getattr(replacing, step)

    def overtaken(*arguments):
        monkeypatch.undo()
        writing.write_archive(path, {"winner": 1}, False)
        return original(*arguments)

    monkeypatch.setattr(replacing, step, overtaken)
    with pytest.raises(pes.InputError, match="another command is writing"):
        writing.write_archive(path, {"loser": 1}, False)
    with h5py.File(path) as file:
        assert set(file) == {"winner"}
    assert os.listdir(tmp_path) == ["new.h5"]


@pytest.mark.parametrize("name", ["x" * 300 + ".h5", "loop.h5", "g.dat/a.h5"], ids=["long", "loop", "file"])
def test_a_path_that_cannot_be_looked_up_gets_one_message(cli, name):
    Path("g.dat").write_text(TEXT)
    os.symlink("loop.h5", "loop.h5")
    for words in (
        ("continue", name),
        ("continue", "g.dat", "-o", name),
        ("solid-dmft", name),
        ("list", name),
    ):
        result = cli(*words)
        assert (result.status, len(result.err.splitlines())) == (2, 1)
    with pytest.raises(pes.InputError):
        pes.load_fit(name, "fit")
    with pytest.raises(pes.InputError):
        writing.write_archive(Path(name), {"new": 1}, False)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no /dev/full")
@pytest.mark.parametrize("flags", [(), ("--help",)])
def test_a_full_disk_under_stdout_gets_one_message(archive, flags):
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "triqs_pes", "list", archive, *flags]
        result = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "No space left" in result.stderr
