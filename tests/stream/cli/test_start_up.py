"""What a new process compiles, imports and says."""

import json
import os
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

from stream.cli.parallel import usable_cores
from tests.support.commands import SIGSTREAM, TOY_PROFILE, write_lines, write_toml
from tests.support.texts import ROOT, random_texts

pytestmark = pytest.mark.slow

CALL_A_KERNEL = """
    import numpy as np
    from sigcore.base.ngrams import mix
    mix(np.uint64(1), np.uint64(2))
"""
LOG_EVERYTHING = """
    import logging
    logging.basicConfig(level=logging.INFO)
"""


def run(command, cache, source=ROOT):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(source)}
    return subprocess.run(
        list(map(str, command)), env=environment, cwd=source, capture_output=True, text=True, check=True
    )


def python(*parts):
    return [sys.executable, "-c", "\n".join(map(dedent, parts))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("start-up")


@pytest.fixture(scope="module")
def detect(folder):
    config = write_toml(folder / "sigstream.toml", {"profiles.default": TOY_PROFILE})
    documents = write_lines(folder / "one.jsonl", [{"token_ids": random_texts(1, 200, seed=0)[0]}])
    return ["detect", "--config", config, documents]


@pytest.fixture(scope="module")
def first_run(folder, detect):
    return run([*SIGSTREAM, *detect], folder / "kernels")


def test_the_first_run_says_that_it_compiles_once(first_run):
    (notice,) = first_run.stderr.splitlines()
    assert notice.startswith("sigstream: compiling")
    assert "once" in notice
    assert json.loads(first_run.stdout)["verdict"] == "not_detected"


def test_a_later_run_is_silent_and_gives_the_same_verdict(folder, detect, first_run):
    later = run([*SIGSTREAM, *detect], folder / "kernels")
    assert later.stderr == ""
    assert later.stdout == first_run.stdout


def test_a_later_run_imports_neither_the_compiler_nor_what_only_learning_needs(folder, detect, first_run):
    later = run([sys.executable, "-X", "importtime", "-m", "stream", *detect], folder / "kernels")
    imported = {line.rpartition("|")[2].strip() for line in later.stderr.splitlines()}
    assert "sigcore.detector" in imported
    assert not imported & {"numba.np.arraymath", "scipy.stats._stats_py", "scipy.optimize._minimize", "river"}


def test_the_library_only_logs(tmp_path):
    assert run(python(CALL_A_KERNEL), tmp_path / "silent").stderr == ""
    assert "compiling" in run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path / "logged").stderr


def test_without_a_folder_for_the_kernels_it_does_not_promise_once(tmp_path):
    no_folder_can_be_written = """
        from unittest import mock
        mock.patch("tempfile.TemporaryFile", side_effect=PermissionError).start()
    """
    said = run(python(LOG_EVERYTHING, no_folder_can_be_written, CALL_A_KERNEL), tmp_path).stderr
    assert "NUMBA_CACHE_DIR" in said
    assert "once" not in said


def test_only_one_of_several_forked_processes_speaks(tmp_path):
    compile_in_a_child_and_then_here = """
        import os
        import numpy as np
        from sigcore.base.ngrams import mix
        if os.fork():
            os.wait()
            mix(np.uint32(1), np.uint32(2))
        else:
            mix(np.uint64(1), np.uint64(2))
    """
    assert run(python(LOG_EVERYTHING, compile_in_a_child_and_then_here), tmp_path).stderr.count("inner loops") == 1


@pytest.mark.parametrize(("files", "length"), [("*.nbi", 0), ("*.nbc", 200)])
def test_a_damaged_kernel_is_compiled_again_and_kept(tmp_path, files, length):
    run(python(CALL_A_KERNEL), tmp_path)
    (damaged,) = tmp_path.rglob(files)
    os.truncate(damaged, length)
    assert "compiling" in run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path).stderr
    assert run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path).stderr == ""


def test_a_kernel_is_compiled_again_when_one_that_it_calls_in_another_file_changes(tmp_path):
    package = shutil.copytree(ROOT / "sigcore", tmp_path / "sigcore", ignore=shutil.ignore_patterns("__pycache__"))
    kernel = "from sigcore.base.arrays import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
    (package / "outer.py").write_text(kernel.format("from sigcore.inner import inner", "outer", "inner()"))
    for answer in (1, 22):
        (package / "inner.py").write_text(kernel.format("", "inner", answer))
        printed = run(python("from sigcore.outer import outer; print(outer())"), tmp_path / "kernels", tmp_path).stdout
        assert printed == f"{answer}\n"


def test_machine_code_that_was_left_under_a_newer_index_is_not_used(tmp_path):
    """As after a kill between the writing of the two."""
    run(python(CALL_A_KERNEL.replace("uint64", "uint32")), tmp_path / "other")
    run(python(CALL_A_KERNEL), tmp_path / "kernels")
    (other,), (own,) = ((tmp_path / name).rglob("*.nbc") for name in ("other", "kernels"))
    shutil.copy(other, own)
    assert "compiling" in run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path / "kernels").stderr
    assert run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path / "kernels").stderr == ""


def test_a_full_disk_costs_only_the_keeping_of_a_kernel(tmp_path):
    disk_is_full = """
        from unittest import mock
        import numba.core.caching
        mock.patch("numba.core.caching.os.replace", side_effect=OSError(28, "No space left on device")).start()
    """
    assert "No space left" in run(python(disk_is_full, CALL_A_KERNEL), tmp_path).stderr


def test_of_two_processes_that_need_a_kernel_one_compiles_it(tmp_path):
    call_it_in_two_processes = """
        import os
        import numpy as np
        from sigcore.base.ngrams import mix
        child = os.fork()
        mix(np.uint64(1), np.uint64(2))
        os.write(1, b"compiled " if mix.stats.cache_misses else b"loaded ")
        if child:
            os.wait()
    """
    assert sorted(run(python(call_it_in_two_processes), tmp_path).stdout.split()) == ["compiled", "loaded"]


def test_a_process_that_never_finishes_a_kernel_is_not_waited_for_forever(tmp_path):
    hold_its_turn = """
        from sigcore.base import compiling
        from sigcore.base.ngrams import mix
        import fcntl
        compiling._LONGEST_WAIT = 0.2
        held = open(f"{mix._cache._cache_file._index_path}.lock", "w")
        fcntl.flock(held, fcntl.LOCK_EX)
    """
    assert run(python(hold_its_turn, CALL_A_KERNEL, "print('done')"), tmp_path).stdout == "done\n"


def test_a_kernel_is_kept_where_files_cannot_be_locked(tmp_path):
    there_are_no_locks = """
        from unittest import mock
        mock.patch("fcntl.flock", side_effect=OSError(37, "No locks available")).start()
    """
    assert run(python(there_are_no_locks, CALL_A_KERNEL), tmp_path).stderr == ""
    assert run(python(LOG_EVERYTHING, CALL_A_KERNEL), tmp_path).stderr == ""


def test_the_rehearsal_compiles_what_real_work_recognises_with(tmp_path):
    rehearse_if_needed = """
        import subprocess
        from sigcore.hosting import rehearsal_command
        subprocess.run(rehearsal_command(), check=True)
        assert rehearsal_command() is None
    """
    count_what_warming_up_compiles = """
        from sigcore import Profile
        from sigcore.hosting import Engine
        from sigcore.recognition import matching, tracing
        Engine(Profile(scheme="kgw", toolkit="transformers", key=5, vocab_size=1000)).warm_up()
        for kernel in (matching._find, tracing.trace_all, tracing.apply_filters):
            kept = kernel._cache._cache_file._load_index()
            print(len(kernel.stats.cache_hits), "loaded of", len(kept))
    """
    assert run(python(rehearse_if_needed, count_what_warming_up_compiles), tmp_path).stdout == "1 loaded of 1\n" * 3


@pytest.mark.skipif(len(usable_cores()) < 2, reason="needs two cores")
def test_the_rehearsal_is_told_no_key_and_ends_with_the_command(tmp_path):
    look_at_it = """
        import os, psutil
        from stream.cli.compiling import compiling_ahead
        os.environ["SIGSTREAM_KEY"] = "1234"
        with compiling_ahead():
            (rehearsal,) = psutil.Process().children()
            while not (names := rehearsal.environ()):
                pass
            print("SIGSTREAM_KEY" in names, "NUMBA_CACHE_DIR" in names)
        print(rehearsal.is_running())
    """
    assert run(python(look_at_it), tmp_path).stdout.split() == ["False", "True", "False"]
