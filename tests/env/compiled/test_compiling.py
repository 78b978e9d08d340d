"""The compile cache, sharing the work of compiling, and running without either."""

import ast
import os
import shutil
import subprocess
import sys
import time

import pytest

from helpers import (
    CONTROL,
    ROOT,
    final_kpis,
    python,
    started,
)
from leo_nbiot_env.compiled import cache


def test_nothing_needs_compiling_to_step_through_a_phase():
    few = {"scenario": {"preset": "small", "passes": 1, "fleet": {"devices": 1500}}}
    code = (
        "import gymnasium as gym, sys; stages = set()\n"
        f"env = gym.make('leo_nbiot_env:{CONTROL}', scheduler=sys.argv[1], **{few})\n"
        "env.reset(seed=0); sys.setprofile(lambda frame, *_: stages.add(frame.f_code.co_name))\n"
        "env.step([0.1] * 8); env.step([0.1] * 8); sys.setprofile(None)\n"
        "assert {'take_reports', 'paper_profits', '_deliver'} <= stages\n"
        "print(*[env.step([0.1] * 8) for _ in range(38)][-1][4].values())"
    )
    variables = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    for scheduler in ("approximate", "exact"):
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code, scheduler]
        printed = subprocess.check_output(command, env=variables)
        expected = final_kpis(started(CONTROL, scheduler=scheduler, **few), [0.1] * 8)
        assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-9)


ONE_PROFIT = """
from leo_nbiot_env.schedulers import paper_profits
print(paper_profits([8], [10], [1], (0, 1, 0)))
"""


def caching_in(folder, **variables):
    return {"env": {**os.environ, "NUMBA_CACHE_DIR": str(folder), **variables}}


def begun(code, *arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *arguments], **pipes, **options)


def copy_package(folder):
    skipped = shutil.ignore_patterns("*.nbc")
    return shutil.copytree(ROOT / "leo_nbiot_env", folder / "leo_nbiot_env", ignore=skipped)


# Each process prints the functions that it compiles itself.
TELLING = """
import time
from leo_nbiot_env.compiled import programs
from leo_nbiot_env.world import geometry
from leo_nbiot_env.world.link import adaptation as link
STAGES = [geometry.take_in_everyone, link._snr_by_mcs, link._close_by_repeating, geometry.strip.aim]
import numba.core.caching
save = numba.core.caching.Cache.save_overload
def telling(cache, *rest):
    print(cache._py_func.__name__, flush=True)
    STALL and time.sleep(600)
    save(cache, *rest)
numba.core.caching.Cache.save_overload, STALL = telling, False
"""
ALL_STAGES = TELLING + "programs.load_all(STAGES)"


def test_processes_that_start_together_compile_each_stage_once(tmp_path):
    together = [begun(ALL_STAGES, **caching_in(tmp_path)) for _ in range(2)]
    outputs, messages = zip(*(process.communicate() for process in together), strict=True)
    compiled = " ".join(outputs).split()
    assert [process.returncode for process in together] == [0, 0]
    assert len(compiled) == len(set(compiled)) == 4
    assert any("compiling the simulator (later runs" in message for message in messages)


def test_a_killed_compiler_blocks_nobody_and_a_busy_one_only_its_own_stage(tmp_path):
    with begun(TELLING + "STALL = True; STAGES[0].load()", **caching_in(tmp_path)) as first:
        first.stdout.readline()
        with begun(ALL_STAGES, **caching_in(tmp_path)) as second:
            others = [second.stdout.readline() for _ in range(3)]
            first.kill()
            assert "take_in_everyone" not in "".join(others)
            assert second.communicate(timeout=60)[0].endswith("take_in_everyone\n")


def test_an_edit_in_another_file_takes_effect_and_one_to_a_reader_compiles_nothing(tmp_path):
    package, options = copy_package(tmp_path), caching_in(tmp_path / "cache")

    def after(name, old, new):
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new))
        result = python("-c", ONE_PROFIT, cwd=tmp_path, **options)
        return result.stdout, "compiling" in result.stderr

    assert after("standard.py", "", "") == ("[1.]\n", True)
    assert after("scenario/readers/cells.py", '"unknown",', '"none",') == ("[1.]\n", False)
    edit = "profit = per_bit * buffer_bits", "profit = 1 + per_bit * buffer_bits"
    assert after("schedulers/profit.py", *edit) == ("[2.]\n", True)


def test_compiled_code_reads_only_from_files_that_name_the_caches_folder():
    """A constant from any other file could change, and leave stale machine code in use."""
    hashed, sources = set(cache.compiled_modules()), {}
    assert len(hashed) > 40
    for path in hashed:
        tree = ast.parse(path.read_text())
        origins = {
            alias.asname or alias.name: (node.module.replace(".", "/"), alias.name)
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("leo_nbiot_env")
            for alias in node.names
        }
        for function in tree.body:
            marks = getattr(function, "decorator_list", ())
            if any(cache._COMPILES.match(f"@{ast.unparse(one)}".encode()) for one in marks):
                nodes = (node for line in function.body for node in ast.walk(line))
                for name in {one.id for one in nodes if isinstance(one, ast.Name)} & {*origins}:
                    module, inner = origins[name]
                    files = (f"{module}/{inner}.py", f"{module}.py", f"{module}/__init__.py")
                    sources[next(ROOT / one for one in files if (ROOT / one).exists())] = name
    assert len(sources) > 20
    assert {path: name for path, name in sources.items() if path not in hashed} == {}


def test_only_the_folders_that_were_last_used_are_kept(tmp_path):
    folders = [tmp_path / f"leo-nbiot-env/{number:016x}" for number in range(cache.FOLDERS_KEPT)]
    for age, folder in enumerate([*folders, tmp_path / "leo-nbiot-env/mine"], 1):
        folder.mkdir(parents=True)
        os.utime(folder, (time.time() - 100 * age,) * 2)
    python("-c", "import leo_nbiot_env.compiled.jit", **caching_in(tmp_path))
    assert [folder.exists() for folder in folders] == [True] * (len(folders) - 1) + [False]
    assert (tmp_path / "leo-nbiot-env/mine").exists()


def test_it_runs_with_nowhere_to_keep_a_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    shutil.rmtree(blocked := copy_package(tmp_path) / "__pycache__", ignore_errors=True)
    blocked.touch()
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    result = python("-c", ONE_PROFIT, cwd=tmp_path, env=variables)
    assert result.stdout == "[1.]\n"
    assert "set NUMBA_CACHE_DIR" in result.stderr


def test_a_damaged_cache_heals_itself(tmp_path):
    assert python("-c", ONE_PROFIT, **caching_in(tmp_path)).stdout == "[1.]\n"
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    file.write_bytes(whole[:500])
    for _ in range(2):
        assert python("-c", ONE_PROFIT, **caching_in(tmp_path)).stdout == "[1.]\n"
    assert len(file.read_bytes()) > len(whole) / 2


def test_a_cache_that_takes_no_more_is_done_without(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))\n"
    result = python("-c", limit + ONE_PROFIT, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
    assert (result.stdout, list(tmp_path.rglob("*.nbc"))) == ("[1.]\n", [])
