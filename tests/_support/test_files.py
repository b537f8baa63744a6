import errno
import os
import stat
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from soo_gym import Fleet, agents
from soo_gym._support import locks
from soo_gym._support.archive import read_archive, write_archive
from soo_gym._support.files import atomic_path, read_toml, write_text
from soo_gym._support.locks import locked

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(tmp_path, exists):
    real, link = tmp_path / "elsewhere/real", tmp_path / "link.csv"
    if exists:
        write_text(real, "old")
    link.symlink_to("elsewhere/real")
    with atomic_path(link) as scratch:
        assert (scratch.suffix, scratch.parent) == (".csv", real.parent)
        scratch.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_keeps_its_mode_and_a_new_one_gets_the_usual(tmp_path, mode):
    path, usual = tmp_path / "state", tmp_path / "usual"
    write_text(path, "old")
    usual.touch()
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(mode)
    with atomic_path(path) as scratch:
        scratch.write_text("new")
        assert not scratch.stat().st_mode & 0o077
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (mode, "new")


@posix
def test_a_pipe_gets_the_contents_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(pipe, "through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


@posix
def test_the_file_is_synced_before_it_is_named_and_the_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "state", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    write_text(path, "new")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


def test_a_failed_write_names_its_file_and_loses_nothing(tmp_path):
    write_text(path := tmp_path / "state.json", "old")
    with pytest.raises(OSError, match=r"No space.*state\.json"), atomic_path(path) as scratch:
        scratch.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_each_format_has_its_own_version(tmp_path):
    write_archive(path := tmp_path / "file.npz", "thing", {}, {}, version=2)
    assert read_archive(path, "thing", version=3)[0]["version"] == 2
    with pytest.raises(ValueError, match=r"version 2, .* up to 1; upgrade"):
        read_archive(path, "thing")


def test_an_archive_that_would_swell_is_refused_unread(tmp_path):
    agents.load("ppo").save(path := tmp_path / "agent.npz")
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez_compressed(path, **arrays, unused=np.zeros(40_000_000, np.uint8))
    tracemalloc.start()
    with pytest.raises(ValueError, match="would unpack to 40 MB"):
        agents.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6


def test_a_huge_or_bottomless_toml_file_is_refused(tmp_path):
    with (path := tmp_path / "fleet.toml").open("wb") as file:
        file.truncate(10**8)
    with pytest.raises(ValueError, match=r"fleet\.toml is over 16 MB"):
        Fleet.from_toml(path)
    path.write_text("fuel_costs = " + "[" * 5000)
    with pytest.raises(ValueError, match="not valid TOML"):
        Fleet.from_toml(path)


def test_a_lock_excludes_others_and_leaves_no_trace(tmp_path):
    folder = tmp_path / "runs/first"
    with locked(folder):
        for _ in range(2):  # a refusal does not release it
            with pytest.raises(BlockingIOError, match="first is in use"), locked(folder):
                pass
    assert list(tmp_path.iterdir()) == []


def test_a_lock_never_has_two_holders(tmp_path):
    holders, seen = [], set()

    def contend(name):
        for _ in range(300):
            try:
                with locked(tmp_path):
                    holders.append(name)
                    tmp_path.stat()  # lets another thread run
                    seen.add(len(holders))
                    holders.remove(name)
            except BlockingIOError:
                seen.add("refused")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(4)))
    assert seen - {"refused"} == {1}


def test_a_kill_releases_a_lock(tmp_path):
    code = """
import pathlib, runpy, sys
with runpy.run_path(sys.argv[1])["locked"](pathlib.Path(sys.argv[2])):
    input("held\\n")
"""
    command = [sys.executable, "-c", code, locks.__file__, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(BlockingIOError), locked(tmp_path):
            pass
        holder.kill()
        holder.wait()
    with locked(tmp_path):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_lock", refuse)
    with pytest.warns(RuntimeWarning, match="cannot lock"), locked(tmp_path):
        pass


def test_invalid_toml_is_shown_with_its_invisible_characters(tmp_path):
    (path := tmp_path / "fleet.toml").write_text("# mine\ncapacities =\xa02\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"line 2, column 13\): 'capacities =\\xa02'"):
        Fleet.from_toml(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a." * 100_000 + "a = 1", "100,001 dotted parts"),
        ("[" + "'a' . " * 40 + '"a"]', "41 dotted parts"),
        ("x = {" + "a." * 40 + "a = 1}", "41 dotted parts"),
        ("[[generator]]\ncapacity = 1\n" * 60_000, "120,000 keys and tables"),
        ("generator = [" + "{}," * 300_000 + "]", "300,001 keys and tables"),
    ],
    ids=["key", "header", "inline", "tables", "inline tables"],
)
def test_toml_that_would_hang_the_parser_is_refused(text, cause, tmp_path):
    (tmp_path / "plant.toml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_toml(tmp_path / "plant.toml")


def test_dots_in_strings_comments_and_numbers_are_not_keys(tmp_path):
    dotted, rows = "a." * 99, "[0.5, 1.5],\n" * 99
    text = f"# {dotted}\na = '{dotted}'\nb = \"\\\"{dotted}\"\nc = '''\n{dotted}''''\nd = [{rows}]"
    (tmp_path / "plant.toml").write_text(text)
    expected = {"a": dotted, "b": '"' + dotted, "c": dotted + "'", "d": [[0.5, 1.5]] * 99}
    assert read_toml(tmp_path / "plant.toml") == expected
