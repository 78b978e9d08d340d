"""The compile cache, sharing the work of compiling, and running without either."""

import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numba
import pytest

from helpers import (
    CONTROL,
    ROOT,
    final_kpis,
    python,
    started,
)
from leo_nbiot_env.compiled import disk_cache, notices
from leo_nbiot_env.compiled.fingerprint import fingerprint
from leo_nbiot_env.compiled.jit import entry
from leo_nbiot_env.compiled.records import Record, Struct
from leo_nbiot_env.schedulers import paper_profits
from leo_nbiot_experiments.progress import progress_bar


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


# Each process prints the parts that it compiles itself.
TELLING = """
import sys, time
from leo_nbiot_env.compiled import disk_cache, helpers, programs
from leo_nbiot_env.world import geometry
from leo_nbiot_env.world.link import adaptation as link
STAGES = [geometry.take_in_everyone, link._snr_by_mcs, link._close_by_repeating, geometry.strip.aim]
write = disk_cache.write
disk_cache.write = lambda part, *rest: (print(part.split("-")[0], flush=True), write(part, *rest))
"""
ALL_STAGES = TELLING + "programs.compile_now(STAGES); [one.address for one in STAGES]"


def test_processes_that_start_together_compile_each_part_once(tmp_path):
    together = [begun(ALL_STAGES, **caching_in(tmp_path)) for _ in range(2)]
    outputs, messages = zip(*(process.communicate() for process in together), strict=True)
    compiled = " ".join(outputs).split()
    assert [process.returncode for process in together] == [0, 0]
    assert len(compiled) == len(set(compiled)) == 4
    assert any("compiling geometry, link (later runs" in message for message in messages)


def test_a_killed_compiler_blocks_nobody_and_a_busy_one_only_its_own_part(tmp_path):
    stuck = "disk_cache.write = lambda *_: (print(flush=True), time.sleep(600))\nSTAGES[0].address"
    with begun(TELLING + stuck, **caching_in(tmp_path)) as first:
        first.stdout.readline()
        with begun(ALL_STAGES, **caching_in(tmp_path)) as second:
            others = [second.stdout.readline() for _ in range(3)]
            first.kill()
            assert "take_in_everyone" not in "".join(others)
            assert second.communicate(timeout=60)[0].endswith("take_in_everyone\n")


def test_an_idle_core_compiles_ahead(tmp_path):
    code = TELLING + (
        "helpers.usable_cores = lambda: 2\n"
        "programs.compile_ahead(STAGES[:2])\n"
        "while programs.backlog(STAGES[:2]): time.sleep(0.05)\n"
        "[one.address for one in STAGES[:2]]"
    )
    result = python("-c", code, timeout=120, **caching_in(tmp_path))
    assert (result.returncode, result.stdout) == (0, "")


FIRST_REWARD = """
import gymnasium as gym
env = gym.make("leo_nbiot_env:LeoNbIot/Weights-v0")
env.reset(seed=0)
print([env.step([0, 0, 0])[4]["user_fairness"] for _ in range(20)][-1])
"""


def test_an_edit_compiles_only_what_it_can_affect_and_takes_effect(tmp_path):
    env = started()
    before = [env.step([0, 0, 0])[4]["user_fairness"] for _ in range(20)][-1]
    cache = shutil.copytree(
        disk_cache.FOLDER,
        tmp_path / "cache/leo-nbiot-env",
        ignore=shutil.ignore_patterns(".*", "*.lock", "*-numpy*"),
    )
    package, files = copy_package(tmp_path), set(cache.glob("*.nbc"))

    def edit(name, old, new):
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new))

    edit("scenario/readers/cells.py", '"unknown",', '"unknown", "none at all",')
    edit(
        "world/traffic/buffers.py",
        "import numpy as np\n",
        "import numpy as np  # moves each line\n\n",
    )
    edit("schedulers/profit.py", "profit = per_bit * buffer_bits", "profit = 9 * buffer_bits")
    after = python("-c", FIRST_REWARD, cwd=tmp_path, **caching_in(cache.parent))
    added = [path.name.split("-")[0] for path in set(cache.glob("*.nbc")) - files]
    assert added == ["leo_nbiot_env.schedulers.packing.paper_profits"]
    assert 0 < float(after.stdout) != before


STAGE_SOURCE = """
import numpy as np
class Inner(Record):
    count: int
class Whole(Struct):
    first: Inner
    used: Inner
    last: Inner
TABLE, LIMIT = np.array([1, 2]), 5
other = ModuleType("other")
other.STEP = 3
@entry
def called(value, extra=7):
    return TABLE[value] + other.STEP + extra + sum([LIMIT for _ in range(2)])
def run(whole):
    "Its docstring."
    whole.used.count = called(1)
"""


def digest_of(source):
    names = {"Record": Record, "Struct": Struct, "entry": entry, "ModuleType": type(os)}
    exec(source, names := {**names, "__name__": "mine"})
    kind = object.__new__(type(names["Whole"]._numba_type_))  # Numba keeps one type to a name
    hints = names["Whole"]._hints.items()
    kind.__init__("Whole", tuple((name, numba.from_dtype(one.dtype())) for name, one in hints))
    return fingerprint(entry(names["run"]), [kind]).digest


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("[1, 2]", "[1, 3]", True),
        ("[1, 2]", "[1.0, 2.0]", True),
        (", 5\n", ", 5.0\n", True),
        ("STEP = 3", "STEP = 4", True),
        ("extra=7", "extra=8", True),
        ("range(2)", "range(3)", True),
        ("count: int", "count: float", True),
        ("    first: Inner\n", "", True),
        ("    last: Inner\n", "", False),
        ("Its docstring", "Another", False),
        ("STEP = 3", "STEP = 3; other.UNUSED = 1", False),
    ],
)
def test_the_fingerprint_follows_constants_defaults_and_layouts(old, new, matters):
    assert (digest_of(STAGE_SOURCE) != digest_of(STAGE_SOURCE.replace(old, new))) == matters


def test_what_the_fingerprint_cannot_follow_is_refused():
    with pytest.raises(TypeError, match="whose changes the cache could not see"):
        digest_of(STAGE_SOURCE.replace("np.array([1, 2])", "{1: 2}"))


def test_old_versions_and_folders_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "FOLDER", tmp_path)
    olds = [f"{digit * 16}-numpy2.0" for digit in "abc"]
    for days, name in zip((1, 2, 3), olds, strict=True):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
    for name in ("gone.1.nbc", "notes.txt"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    for version in range(6):
        disk_cache.write("a.part", str(version), b"code")
        os.utime(tmp_path / f"a.part.{version}.nbc", (time.time() - 100 + version,) * 2)
        assert disk_cache.read("a.part", "0") == b"code"
    kept = {olds[0], "notes.txt", *(f"a.part.{version}.nbc" for version in (0, 4, 5))}
    assert {path.name for path in tmp_path.iterdir()} == kept


def test_the_progress_display_says_what_is_compiled_and_how_far(capsys, monkeypatch):
    monkeypatch.setattr(notices, "_expected", {})
    parts = [
        SimpleNamespace(name=name, module=f"leo_nbiot_env.{name}", is_compiled=lambda d=done: d)
        for name, done in (("world.link", True), ("schedulers.exact_solver.by_group", False))
    ]
    with progress_bar("Evaluating", 1):
        notices.expect(parts)
        while not (shown := capsys.readouterr().err):
            time.sleep(0.02)
    assert shown.startswith("Compiling exact solver: 1 of 2 parts done")


def test_it_runs_with_nowhere_to_keep_a_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    shutil.rmtree(blocked := copy_package(tmp_path) / "__pycache__", ignore_errors=True)
    blocked.touch()
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    result = python("-c", ONE_PROFIT, cwd=tmp_path, env=variables)
    assert result.stdout == "[1.]\n"
    assert "set NUMBA_CACHE_DIR" in result.stderr


def test_a_damaged_cache_heals_itself(tmp_path):
    paper_profits([8], [10], [1], (0, 1, 0))
    (folder := tmp_path / "leo-nbiot-env").mkdir()
    for file in disk_cache.FOLDER.glob("*._profits-*.nbc"):
        whole = file.read_bytes()
        (folder / file.name).write_bytes(whole[:500] + bytes(900) + whole[1400:])
    for is_damaged in (True, False):
        result = python("-c", ONE_PROFIT, **caching_in(tmp_path))
        assert (result.stdout, "compiling" in result.stderr) == ("[1.]\n", is_damaged)


def test_a_cache_that_takes_no_more_is_done_without(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))\n"
    result = python("-c", limit + ONE_PROFIT, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
    assert (result.stdout, list(tmp_path.rglob("*.nbc"))) == ("[1.]\n", [])


@pytest.mark.parametrize(
    "change",
    [
        "numba.__version__ = '0.99.0'",
        "del numba.core.codegen.CPUCodeLibrary._finalize_dynamic_globals",
        "os.environ['LEO_NBIOT_PLAIN_NUMBA'] = '1'",
    ],
)
def test_another_numba_is_used_by_its_public_means(change):
    code = f"import os, sys, numba, numba.core.codegen; {change}; import leo_nbiot_env.envs; "
    code += "print(leo_nbiot_env.compiled.jit.QUICK, 'leo_nbiot_env.compiled.parts' in sys.modules)"
    assert python("-c", code).stdout == "False False\n"
