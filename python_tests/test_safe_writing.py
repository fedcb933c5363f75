"""A refused, failed or killed run leaves the user's file as it was. Stored fits stay readable."""

import errno
import fcntl
import os
import shutil
import signal
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import BETA, write_archive, write_blocks
from models import LINE, distance, fermi_liquid, finite_system, matsubara, metal, pole_sum

import triqs_pes as pes
from triqs_pes.files import sharing, writing
from triqs_pes.files.writing import replacing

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
    assert not [name for name in os.listdir() if name.endswith(".partial")]


@pytest.mark.parametrize("mode", ["r", "a"])
def test_an_archive_that_another_program_has_open(cli, mode):
    write_archive("a.h5")
    with h5py.File("a.h5", mode) as archive:
        result = run_after("", IN_PLACE)
        assert set(archive) == {"run", "notes"}
    assert result.returncode == 2
    assert "locked" in result.stderr


@pytest.fixture
def archive(tmp_path):
    return write_archive(tmp_path / "a.h5")


def add(path, key="new", size=10):
    writing.write_archive(path, {key: np.arange(size)}, overwrite=False)


def keys(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        assert all(np.size(file[name][()]) for name in names if isinstance(file[name], h5py.Dataset))
        return set(file)


@pytest.fixture
def mount(tmp_path_factory, monkeypatch):
    """Describe the disk as another kind."""

    def describe(kind, options="rw"):
        table = tmp_path_factory.mktemp("proc") / "mounts"
        table.write_text(
            f"disk / ext4 rw 0 0\nserver:/home / {kind} {options} 0 0\ndisk /else\\040where xfs rw 0 0\n"
        )
        monkeypatch.setattr(sharing, "MOUNTS", table)

    return describe


def test_a_solver_that_takes_no_locks_loses_nothing(archive, monkeypatch):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    monkeypatch.chdir(archive.parent)
    with h5py.File(archive, "a", locking=False) as solver:
        result = run_after("", IN_PLACE)
        solver["next"] = 1.0
    assert result.returncode == 2
    assert "open" in result.stderr
    assert keys(archive) == {"run", "notes", "next"}


@pytest.mark.parametrize("exists", [True, False])
def test_a_solver_that_writes_during_our_write_loses_nothing(archive, monkeypatch, exists):
    path, write_value = archive if exists else archive.with_name("b.h5"), replacing.write_value

    def overtaken(*arguments):
        with h5py.File(path, "a", locking=False) as solver:
            solver["next"] = np.arange(1000)
        write_value(*arguments)

    monkeypatch.setattr(replacing, "write_value", overtaken)
    with pytest.raises(pes.InputError, match="has just written"):
        add(path)
    assert keys(path) - {"run", "notes"} == {"next"}


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("lustre", "rw", "HDF5_USE_FILE_LOCKING"),
        ("lustre", "rw,localflock", "localflock"),
        ("nfs", "rw,local_lock=all", "local_lock=all"),
        ("lustre", "rw", "no locks"),
        *((kind, "rw,relatime", kind) for kind in ("gpfs", "beegfs", "fuse.sshfs", "not_invented_yet")),
    ],
)
def test_where_an_open_file_cannot_be_seen_only_new_archives_are_written(
    archive, mount, monkeypatch, kind, options, cause
):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    mount(kind, options)
    if cause == "no locks":
        monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE" if cause.isupper() else "TRUE")
    before = archive.read_bytes()
    with pytest.raises(pes.InputError, match=f"{cause}.*write to a new file"):
        add(archive)
    assert archive.read_bytes() == before
    add(archive.with_name("b.h5"))
    assert keys(archive.with_name("b.h5")) == {"new"}


def test_without_proc_the_disks_are_known_from_the_mount_command_of_macos(archive, tmp_path, monkeypatch):
    share = tmp_path.resolve() / "our share"
    share.mkdir()
    listing = f"/dev/disk3s1 on / (apfs, local, journaled)\n//me@server/data on {share} (smbfs, nodev)"
    (tmp_path / "mount").write_text(f"#!/bin/sh\necho '{listing}'\n")
    (tmp_path / "mount").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    monkeypatch.delattr(fcntl, "F_SETLEASE", raising=False)
    monkeypatch.setattr(sharing, "MOUNTS", tmp_path / "absent")
    add(archive)
    assert "new" in keys(archive)
    with pytest.raises(pes.InputError, match="smbfs"):
        add(write_archive(share / "a.h5"))


@pytest.mark.parametrize("setting", ["TRUE", "BEST_EFFORT"])
def test_a_site_may_enforce_locks(cli, monkeypatch, setting):
    write_archive("a.h5")
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", setting)
    assert run_after("", IN_PLACE).returncode == 0
    assert "G_iw_w" in keys("a.h5")


def test_locks_as_nfs_has_them(archive, mount, monkeypatch):
    mount("nfs4")
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)
    hold = (
        "import fcntl, sys; f = open(sys.argv[1]); fcntl.lockf(f, fcntl.LOCK_SH); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", hold, archive], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as reader:
        reader.stdout.readline()
        with pytest.raises(pes.InputError, match="locked"):
            add(archive)
        reader.communicate(b"\n")
    add(archive)
    assert "new" in keys(archive)


@pytest.mark.parametrize("acl_on", ["file", "folder"])
@pytest.mark.parametrize("may_chown", [True, False])
def test_owner_group_acl_and_attributes_stay(archive, monkeypatch, acl_on, may_chown):
    def identity():
        status = archive.stat()
        attributes = {name: os.getxattr(archive, name) for name in os.listxattr(archive)}
        return status.st_uid, status.st_gid, status.st_mode, attributes

    def not_permitted(*_):
        raise PermissionError

    entries = [(1, 6, -1), (2, 6, 4243), (4, 0, -1), (16, 6, -1), (32, 0, -1)]  # owner and one colleague
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(archive, "user.project", b"nickelates")
        if acl_on == "file":
            os.setxattr(archive, "system.posix_acl_access", acl)
        else:
            os.setxattr(archive.parent, "system.posix_acl_default", acl)
    except (OSError, AttributeError):
        pytest.skip("this file system has no ACLs")
    if os.geteuid() == 0:
        os.chown(archive, 4241, 4242)
    if not may_chown:
        monkeypatch.setattr(os, "fchown", not_permitted)
    before = identity()
    add(archive)
    assert identity() == before
    assert "new" in keys(archive)


def test_hard_links_stay(archive):
    link, text = archive.with_name("link"), archive.with_name("a.txt")
    link.hardlink_to(archive)
    add(archive)
    assert link.samefile(archive)
    assert keys(link) == {"run", "notes", "new"}
    link.rename(text)
    for content in (b"short", b"longer than before"):
        writing.write_bytes(text, content, overwrite=True)
        assert archive.read_bytes() == content


def test_a_linked_archive_is_whole_after_every_single_write(archive, monkeypatch):
    """Whatever a kill could leave is the old archive or the new, and can be added to in turn."""
    archive.with_name("link").hardlink_to(archive)
    pwrite = os.pwrite

    def states_while_adding(key, size):
        states = []

        def in_small_steps(descriptor, block, position):
            written = pwrite(descriptor, block[:16384], position)
            if os.fstat(descriptor).st_ino == archive.stat().st_ino:
                states.append(archive.read_bytes())
            return written

        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", in_small_steps)
            add(archive, key, size)
        return states

    def keys_in(state):
        archive.with_name("state.h5").write_bytes(state)
        return frozenset(keys(archive.with_name("state.h5")))

    old, states = frozenset(keys(archive)), states_while_adding("new", 10)
    found = [keys_in(state) for state in states]
    assert set(found) == {old, old | {"new"}}
    switch = found.index(old | {"new"})
    for state, held in zip(states[switch - 1 : switch + 1], found[switch - 1 :], strict=False):
        archive.write_bytes(state)
        assert {keys_in(later) for later in states_while_adding("more", 20_000)} == {held, held | {"more"}}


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


def test_format_version_2_opens_whole_and_draws():
    damped, factored = (pes.load_fit(STORED / "version_2.h5", key) for key in ("damped", "factored"))
    assert (damped.constant, damped.damping) == pytest.approx((1.5, 0.05), rel=0.01)
    assert np.abs(damped.residuals()[1]).max() < 1e-6
    levels = pole_sum(*finite_system(5, 10))
    for fit, exact in ((damped, fermi_liquid(LINE) - 0.05j), (factored, levels(LINE))):
        assert distance(fit(LINE), exact) < 0.05
        assert 0 < distance(fit.draw(1, seed=0)[0](LINE), fit(LINE)) < 0.3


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


def test_the_result_is_written_although_nobody_reads_what_is_printed(cli):
    """As with `2>&1 | head`. The fit warns, so that both streams are used."""
    write_archive("a.h5", names=["up"])
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "triqs_pes", "continue", "a.h5", "--norm", "0.3"]
    status = subprocess.run(words, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert status == 0
    assert pes.load_fit("a_pes.h5", "G_iw_w_fit")["up"].warnings


@pytest.mark.parametrize("command", ["continue", "solid-dmft"])
def test_the_result_is_written_before_the_first_draw(cli, monkeypatch, command):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    sigma = (2 + 1 / (matsubara(BETA, 40) - 1))[:, None, None]
    with h5py.File("a.h5", "w") as archive:
        write_blocks(archive, "DMFT_results/last_iter/Sigma_freq_0", {"up": sigma})
    monkeypatch.setattr(pes.Fit, "draw", interrupt)
    assert cli(command, "a.h5", "--kind", "self_energy", "-o", "out.h5").status == 130
    assert "stored fit" in cli("list", "out.h5").out
