"""Compiled code is kept on disk, is never stale, and does without a place to be kept."""

import os
import subprocess
import sys

import pytest

STEP = """
from fusion_sim.compiled import inner

@inner
def step(x):
    return x + {}
"""
LOOP = """
import gc
import sys
from fusion_sim.compiled import awaits_compilation, compiled, watching_loops
from step import step

@compiled
def loop(x):
    return step(x) + 0 * step(0)

if "watch" in sys.argv:
    with watching_loops(lambda needed: needed is loop and print(awaits_compilation(loop))):
        loop(1)
    print(len(step.signatures), gc.isenabled())
if "ask" in sys.argv:
    print(awaits_compilation(loop))
print(loop(1), sum(loop.stats.cache_hits.values()))
"""


@pytest.fixture
def result_and_hits(tmp_path):
    def run(increment, *arguments, **environment):
        (tmp_path / "step.py").write_text(STEP.format(increment))
        inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", str(tmp_path / "loop.py"), *arguments]
        return subprocess.check_output(command, env=inherited | environment, text=True).split()

    (tmp_path / "loop.py").write_text(LOOP)
    return run


def test_a_loop_is_kept_until_a_step_in_another_file_changes(result_and_hits):
    assert result_and_hits(10) == ["11", "0"]
    assert result_and_hits(10) == ["11", "1"]
    assert result_and_hits(20) == ["21", "0"]


def test_a_cold_start_is_told_from_a_warm_one(result_and_hits):
    assert result_and_hits(10, "ask") == ["True", "11", "0"]
    assert result_and_hits(10, "ask") == ["False", "11", "1"]


def test_a_watcher_hears_of_a_loop_before_it_is_compiled_and_its_step_is_compiled_once(result_and_hits):
    assert result_and_hits(10, "watch") == ["True", "1", "True", "11", "0"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache lies elsewhere")
def test_a_read_only_install_uses_the_users_cache_or_none(result_and_hits, tmp_path):
    # A file in the place of a folder stops even root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "blocked").touch()
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "blocked")) == ["11", "0"]
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "cache")) == ["11", "0"]
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "cache")) == ["11", "1"]
