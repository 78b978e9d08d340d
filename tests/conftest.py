import gc
import os
import re
from importlib.util import find_spec

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests already fill the cores. Those that are about workers ask for them by number.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
gc.set_threshold(50_000)  # the tests make millions of objects, and hardly any garbage

# These have no wheels for the newest Pythons, where the tests that need them are skipped.
_EXTRAS = {"torch": "train", "stable_baselines3": "train", "rl_zoo3": "zoo", "ortools": "solvers"}
_EXTRAS |= {"sb3_contrib": "zoo"}
_ABSENT = {module: extra for module, extra in _EXTRAS.items() if not find_spec(module)}
collect_ignore = ["experiments/bounds/test_multitone.py"] * ("ortools" in _ABSENT)


def _skip_if_absent(message):
    for module, extra in _ABSENT.items():
        if re.search(rf"No module named '{module}|\[{extra}\]", message):
            pytest.skip(f"{module} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        _skip_if_absent(f"{error} {error.__cause__} {getattr(error, 'stderr', '')}")
        raise


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """Torch and Numba keep a million objects, which each full collection would go through."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in a scratch folder. Returns its exit code, output and messages."""
    from leo_nbiot_experiments.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        words = arguments[0].split() + [str(word) for word in arguments[1:]]
        with pytest.raises(SystemExit) as ended:
            main(words)
        output, messages = capsys.readouterr()
        _skip_if_absent(messages)
        return ended.value.code, output, messages

    return run


@pytest.fixture
def sb3():
    """Imported late, so that collecting the tests does not wait for torch."""
    stable_baselines3 = pytest.importorskip("stable_baselines3")
    import torch

    import leo_nbiot_agents.sb3

    torch.set_num_threads(1)
    stable_baselines3.ours = leo_nbiot_agents.sb3
    return stable_baselines3


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file whose name says nothing of its format."""

    def save(content):
        file = tmp_path / "file.txt"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return file

    return save
