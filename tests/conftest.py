import gc
import os

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests already fill the cores. Those that are about workers ask for them by number.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
gc.set_threshold(50_000)  # the tests make millions of objects, and hardly any garbage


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
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def sb3():
    """Imported late, so that collecting the tests does not wait for torch."""
    import stable_baselines3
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
