"""A refused, failed or killed run leaves the user's file as it was. Stored fits stay readable."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import write_archive
from models import LINE, distance, metal

import triqs_pes as pes

IN_PLACE = ["continue", "a.h5", "run/G_iw", "-o", "a.h5"]
STORED = Path(__file__).parent / "stored"


def run_after(prelude, words):
    code = f"{prelude}\nimport sys\nfrom triqs_pes.cli.main import main\nsys.exit(main({words!r}))"
    return subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True, env=os.environ)


def test_adding_to_an_archive_keeps_the_rest_its_mode_and_links_to_it(cli):
    write_archive(Path("real.h5")).chmod(0o640)
    Path("a.h5").symlink_to("real.h5")
    assert cli(*IN_PLACE).status == 0
    with h5py.File("real.h5") as archive:
        assert set(archive) == {"run", "notes", "G_iw_w", "G_iw_w_fit"}
    assert Path("real.h5").stat().st_mode & 0o777 == 0o640
    assert Path("real.h5").stat().st_size < 400_000
    assert sorted(path.name for path in Path().iterdir()) == ["a.h5", "real.h5"]


@pytest.mark.parametrize("words", [["-o", "out.h5"], ["-o", "out.txt"], []])
def test_nothing_is_overwritten_unless_asked(cli, words):
    write_archive("a.h5")
    output = Path(words[-1] if words else "a_pes.h5")
    cli("continue", "a.h5", *words)
    first = output.read_bytes()
    assert "--overwrite" in cli("continue", "a.h5", *words, "--eta", 1).err
    assert output.read_bytes() == first
    assert cli("continue", "a.h5", *words, "--eta", 1, "--overwrite").status == 0
    assert output.read_bytes() != first


def test_a_read_only_archive_is_not_replaced(cli):
    write_archive(Path("a.h5")).chmod(0o444)
    assert "not writable" in cli(*IN_PLACE).err


def test_sigkill_in_the_middle_of_the_write(cli):
    before = write_archive(Path("a.h5")).read_bytes()
    die = (
        "import h5py, os\n"
        "def die(group, *a, **k): group.file.flush(); os.kill(os.getpid(), 9)\n"
        "h5py.Group.create_dataset = die"
    )
    assert run_after(die, IN_PLACE).returncode == -signal.SIGKILL
    assert Path("a.h5").read_bytes() == before
    assert cli(*IN_PLACE).status == 0
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.parametrize("room", [-5000, 20_000])
def test_no_room_on_the_disk(cli, room):
    before = write_archive(Path("a.h5")).read_bytes()
    result = run_after(
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, 2 * ({len(before) + room},))", IN_PLACE
    )
    assert result.returncode == 2
    assert "is unchanged" in result.stderr
    assert "Traceback" not in result.stderr
    assert Path("a.h5").read_bytes() == before
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("mode", ["r", "a"])
def test_an_archive_that_another_program_has_open(cli, mode):
    write_archive("a.h5")
    with h5py.File("a.h5", mode) as archive:
        result = run_after("", IN_PLACE)
        assert set(archive) == {"run", "notes"}
    assert result.returncode == 2
    assert "locked" in result.stderr


def test_format_version_1_opens_whole():
    fits = pes.load_fit(STORED / "version_1.h5", "blocks")
    assert list(fits) == ["band", "levels"]
    assert distance(fits["band"](LINE), metal(LINE)) < 0.1
    assert (fits["band"].kind, fits["band"].spectrum) == ("green", "continuous")
    assert np.allclose(fits["band"].residuals()[2], 1e-5)
    assert fits["levels"].poles == pytest.approx([-1, 2], abs=1e-6)
    assert np.allclose(fits["levels"].constant, [[1, 0.5j], [-0.5j, 2]])
    batch = pes.load_fit(STORED / "version_1.h5", "batch")
    assert batch[0].static == pytest.approx(3)
    assert "NaN" in batch.failures[1]


@pytest.mark.parametrize("key", ["blocks", "blocks/fits/0"])
def test_a_newer_format_is_refused(tmp_path, key):
    path = shutil.copy(STORED / "version_1.h5", tmp_path)
    with h5py.File(path, "a") as archive:
        archive[f"{key}/format_version"][()] = 99
    with pytest.raises(pes.InputError, match="version 99.*upgrade"):
        pes.load_fit(path, "blocks")


def test_a_damaged_fit_is_refused(tmp_path):
    path = shutil.copy(STORED / "version_1.h5", tmp_path)
    with h5py.File(path, "a") as archive:
        del archive["blocks/fits/0/masses"]
    with pytest.raises(pes.InputError, match="damaged"):
        pes.load_fit(path, "blocks")
