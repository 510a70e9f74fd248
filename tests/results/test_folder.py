"""Result folders under interruption, a full disk, rival runs and the user's own files."""

import errno
import json
import multiprocessing
import os
import shutil
import signal
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

from fusion_sim.errors import InputError
from fusion_sim.results import lock
from fusion_sim.results.folder import default_folder, publish, recover, write_file

MANIFEST = ".fusion-sim.json"
OLD = {"summary.json": "old", "windows.csv": "old", "sensors.csv": "old", "figures/a.png": "old"}
NEW = {"summary.json": "new", "windows.csv": "new", "figures/b.png": "new", "more/c.svg": "new"}
REDRAWN = {"figures/a.png": "redrawn", "report.html": "redrawn"}
MINE = {"notes.txt": "mine", "figures/mine.png": "mine", ".cells/1": "cache"}
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or symbolic links")


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files, **options):
    with publish(folder, **options) as staging:
        fill(staging, files)


def contents(folder):
    """Every file but the manifest."""
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: path.read_text() for name, path in files.items() if name != MANIFEST}


def take_unpublished(folder):
    """The files of the work that was set aside, if any was. They are removed."""
    kept = contents(folder / "unpublished-1")
    shutil.rmtree(folder / "unpublished-1", ignore_errors=True)
    return kept


def fail_at(patch, step, fault):
    """Call `fault` in place of the `step`th operation on the disk."""
    calls = count()

    def wrap(real):
        return lambda *args, **kwargs: fault() if next(calls) == step else real(*args, **kwargs)

    for name in ("replace", "unlink", "rmdir", "mkdir"):
        patch.setattr(os, name, wrap(getattr(os, name)))


def start(action):
    child = multiprocessing.get_context("fork").Process(target=action)
    child.start()
    return child


def killed_at(step, action, *args, **kwargs):
    """Run `action` in a child that is killed at `step`. False if it finished first."""

    def doomed():
        fail_at(pytest.MonkeyPatch(), step, lambda: os.kill(os.getpid(), signal.SIGKILL))
        action(*args, **kwargs)

    child = start(doomed)
    child.join()
    assert child.exitcode in (0, -signal.SIGKILL)
    return child.exitcode != 0


def disk_full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def ctrl_c():
    raise KeyboardInterrupt


@pytest.fixture
def out(tmp_path):
    save(tmp_path / "out", OLD)
    fill(tmp_path / "out", MINE)
    return tmp_path / "out"


@pytest.mark.parametrize(
    "name", ["", "..", ".", "../x", "/x", "a\\b", "C:x", "a\n", "<b>x", "NUL", "com1.txt", "x.", "é" * 101]
)
def test_unsafe_names_are_refused(name):
    with pytest.raises(InputError, match="cannot name a folder: "):
        default_folder(name)


@pytest.mark.parametrize("name", ["switching", "v1.2 β", "$a_1", "=1+1", "console"])
def test_plain_names_go_under_outputs(name):
    assert default_folder(name) == Path("outputs") / name


def test_a_result_replaces_only_the_earlier_one(out):
    save(out, NEW, writes=["figures", "more/", "windows.csv"])
    assert contents(out) == NEW | MINE
    save(out, OLD)
    assert contents(out) == OLD | MINE
    assert not (out / "more").exists()


def test_an_update_keeps_the_rest_and_still_owns_it(out):
    save(out, REDRAWN, update=True)
    assert contents(out) == OLD | REDRAWN | MINE
    save(out, NEW)
    assert contents(out) == NEW | MINE


def test_the_manifest_depends_only_on_the_files(out, tmp_path):
    save(out, NEW)
    save(tmp_path / "other", dict(reversed(NEW.items())))
    assert (out / MANIFEST).read_bytes() == (tmp_path / "other" / MANIFEST).read_bytes()


def test_failed_work_leaves_no_trace(out, tmp_path):
    for folder in (out, tmp_path / "outputs" / "fresh"):
        with suppress(KeyboardInterrupt), publish(folder) as staging:
            fill(staging, NEW)
            ctrl_c()
    assert contents(out) == OLD | MINE
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.filterwarnings("ignore:The finished work is kept")
@pytest.mark.parametrize("fault", [ctrl_c, disk_full, pytest.param("kill", marks=posix)])
@pytest.mark.parametrize(("files", "update"), [(NEW, False), (REDRAWN, True)])
def test_interruption_at_every_step(out, monkeypatch, fault, files, update):
    before, after = OLD | MINE, (OLD if update else {}) | files | MINE
    outcomes = []
    for step in count():
        if fault == "kill":
            stopped = killed_at(step, save, out, files, update=update)
        else:
            stopped, finished = [], False
            with monkeypatch.context() as patch, suppress(KeyboardInterrupt, OSError, InputError):
                fail_at(patch, step, lambda seen=stopped: seen.append(True) or fault())
                with publish(out, update=update) as staging:
                    fill(staging, files)
                    finished = True
            unpublished = finished and not update and (out / "summary.json").read_text() == "old"
            assert take_unpublished(out) == (files if unpublished else {})
        seen = {name: text for name, text in contents(out).items() if not name.startswith(".fusion-sim")}
        if fault != "kill" or "summary.json" in seen:
            assert seen in (before, after)
        recover(out)
        assert contents(out) in (before, after)
        outcomes.append(contents(out) == after)
        save(out, OLD)
        assert contents(out) == before
        if not stopped:
            break
    assert outcomes.count(False) > 10
    assert outcomes[-1]


def kill_before_the_summary_arrives(out):
    def doomed():
        real = os.replace
        os.replace = lambda a, b: os._exit(1) if b == out / "summary.json" else real(a, b)
        save(out, NEW)

    start(doomed).join()
    assert not (out / "summary.json").exists()


@posix
def test_recovery_can_itself_be_killed(out):
    for step in count():
        kill_before_the_summary_arrives(out)
        stopped = killed_at(step, recover, out)
        with suppress(KeyboardInterrupt), publish(out):
            ctrl_c()
        assert contents(out) == OLD | MINE
        if not stopped:
            break


@posix
def test_recovery_keeps_what_the_user_wrote_after_the_kill(out):
    kill_before_the_summary_arrives(out)
    fill(out, {"more/c.svg": "mine"})
    recover(out)
    assert contents(out) == OLD | MINE | {"more/c.svg": "mine"}


def test_a_disk_that_is_full_on_flushing(out, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        save(out, NEW)
    with pytest.raises(OSError, match="No space"):
        write_file(out / "notes.txt", "lost")
    assert contents(out) == OLD | MINE


def test_a_second_run_is_refused_and_readers_do_not_disturb(out):
    with publish(out) as staging:
        fill(staging, NEW)
        for _ in range(2):
            with pytest.raises(InputError, match="another run"):
                save(out, OLD)
            recover(out)
    assert contents(out) == NEW | MINE


@posix
def test_racing_processes_never_hold_the_folder_together(out):
    def race():
        for _ in range(60):
            with suppress(InputError), publish(out) as staging:
                (out / ".holder").touch(exist_ok=False)
                fill(staging, NEW)
                (out / ".holder").unlink()

    children = [start(race) for _ in range(4)]
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 4
    assert contents(out) == NEW | MINE


@pytest.mark.parametrize(("name", "reason"), [("report.html", "no record"), ("windows.csv", "changed")])
def test_collisions_are_refused_early_or_else_keep_the_work(out, name, reason):
    fill(out, {name: "own"})
    before = contents(out)
    with pytest.raises(InputError, match=f"{name}.*{reason}.*move"), publish(out, writes=[name]):
        pytest.fail("the work began")
    with pytest.raises(InputError, match=f"{name}.*kept in .*unpublished-1"):
        save(out, NEW | {name: "new"})
    assert contents(out / "unpublished-1") == NEW | {name: "new"}
    shutil.rmtree(out / "unpublished-1")
    assert contents(out) == before


def test_an_edited_file_outlives_its_result(out):
    fill(out, {"sensors.csv": "own"})
    save(out, NEW)
    assert contents(out) == NEW | MINE | {"sensors.csv": "own"}


@pytest.mark.parametrize("manifest", [None, "{", "[1]", '{"summary.json": null, "\\u0000/a": 1}'])
def test_without_a_sound_manifest_the_files_are_the_users(out, manifest):
    (out / MANIFEST).unlink()
    if manifest:
        fill(out, {MANIFEST: manifest})
    recover(out)
    with pytest.raises(InputError, match=r"summary\.json"):
        save(out, NEW)
    assert contents(out) == OLD | MINE


@posix
def test_neither_manifest_nor_links_lead_outside(out, tmp_path):
    outside = tmp_path / "outside"
    fill(outside, {"x": "old"})
    (out / "more").symlink_to(outside)
    listing = json.loads((out / MANIFEST).read_text())
    listing |= dict.fromkeys(["../outside/x", str(outside / "x"), "more/x"], listing["windows.csv"])
    fill(out, {MANIFEST: json.dumps(listing)})
    save(out, OLD)
    with pytest.raises(InputError, match="more is a file or a link"):
        save(out, NEW)
    (out / ".fusion-sim.work").symlink_to(outside)
    with pytest.raises(InputError, match="is a link"):
        save(out, OLD)
    assert contents(outside) == {"x": "old"}


def test_unusable_folders(out, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    for folder in (out / "notes.txt", out / "notes.txt" / "below"):
        recover(folder)
        with pytest.raises(InputError, match="cannot write results"):
            save(folder, NEW)
    monkeypatch.setattr(lock, "FileLock", read_only)
    with pytest.raises(InputError, match="Read-only"):
        save(out, NEW)
    recover(out)
    assert contents(out).items() >= OLD.items()


def test_work_that_cannot_be_swapped_in_is_kept(out, monkeypatch):
    real = os.replace

    def held_open(source, target):
        if source == out / "figures" / "a.png":
            raise PermissionError(errno.EACCES, "in use by another program", str(source))
        real(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.raises(OSError, match=r"a\.png.*kept in .*unpublished-1"):
        save(out, NEW)
    assert take_unpublished(out) == NEW
    assert contents(out) == OLD | MINE


def test_work_is_kept_even_while_nothing_can_be_renamed(out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", disk_full)
        with pytest.raises(OSError, match=r"kept in .*new"):
            save(out, NEW)
    recover(out)
    assert take_unpublished(out) == NEW
    assert contents(out) == OLD | MINE


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_admits_one_run_at_a_time(out, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", no_locks)
    with publish(out) as staging:
        fill(staging, NEW)
        with pytest.raises(InputError, match=r"has no locks.*delete"):
            save(out, OLD)
        recover(out)
    assert contents(out) == NEW | MINE


def test_write_file(tmp_path):
    for text in ("first", "β\n"):
        write_file(tmp_path / "a.toml", text)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == ["β\n".encode()]
    with pytest.raises(InputError, match="plain file"):
        write_file(tmp_path, "text")


def test_a_file_that_cannot_be_replaced_is_kept_beside(tmp_path, monkeypatch):
    write_file(tmp_path / "a.toml", "old")
    monkeypatch.setattr(os, "replace", disk_full)
    with pytest.raises(OSError, match="kept as") as failure:
        write_file(tmp_path / "a.toml", "new")
    assert (tmp_path / "a.toml").read_text() == "old"
    assert Path(str(failure.value).partition("kept as ")[2]).read_text() == "new"
