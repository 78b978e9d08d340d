"""Sweeps: their grid, resuming, failing runs and Dask."""

import errno
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from unittest.mock import Mock

import psutil
import pytest

from helpers import changed, small
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_agents.jobs import cluster
from leo_nbiot_env import InputError
from leo_nbiot_env.world.geometry import sites
from leo_nbiot_experiments import SweepError, evaluate, load_sweep, read_results, sweep
from leo_nbiot_experiments.sweeps import runner

COMMAND = "sweep --simplex 0.25 --passes 60 --out"


def stored(folder):
    return sorted((folder / "runs").glob("*.json"))


def wait_for(condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def quick(folder, scenario=None, **arguments):
    return sweep(
        folder, scenario or small(passes=1), **{"seeds": range(3), "workers": 1, **arguments}
    )


@pytest.fixture
def runs(monkeypatch):
    counted = Mock(side_effect=runner.run_afresh)
    monkeypatch.setattr(runner, "run_afresh", counted)
    return counted


def test_a_sweep_covers_the_grid_and_agrees_with_evaluate(tmp_path):
    table = quick(
        tmp_path, agents=["greedy", "random"], weights=simplex(1), vary={"fleet.devices": [50, 900]}
    )
    assert len(table) == len(load_sweep(tmp_path)) == (3 + 1) * 2 * 3
    assert {"scenario", "seed", "package_version", "format_version"} <= set(table)
    rows = table.query("agent == 'greedy' and beta == 1 and `fleet.devices` == 900")
    direct = evaluate(
        "greedy", small(passes=1, fleet__devices=900), seeds=range(3), weights=(0, 1, 0)
    )
    assert rows["return"].tolist() == direct["return"].tolist()


def test_a_rerun_does_only_what_is_missing_or_changed(tmp_path, runs):
    first = quick(tmp_path)
    assert quick(tmp_path, seeds=range(4))[:3].equals(first)
    assert runs.call_count == 4
    other = quick(tmp_path, small(passes=1, traffic__min_bytes=21))
    assert runs.call_count == len(stored(tmp_path)) == 7
    assert not set(other["return"]) & set(first["return"])


def test_a_changed_fleet_file_is_another_run(tmp_path):
    scenario, keys = (
        changed("constellation", fleet__file=tmp_path / "fleet.csv", orbits__hours=4),
        set(),
    )
    for count in (10, 200):
        scenario.fleet.file.write_text(f"lat,lon,count\n50,10,{count}\n")
        keys |= set(quick(tmp_path, scenario, seeds=[0])["key"])
    assert len(keys) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:200], lambda text: "", lambda text: text.replace('kbps": ', 'kbps": 1')],
)
def test_a_damaged_file_never_passes_for_a_result(damage, tmp_path):
    whole, path = quick(tmp_path), stored(tmp_path)[0]
    path.write_text(damage(path.read_text()))
    with pytest.warns(UserWarning, match="is damaged"):
        assert quick(tmp_path).equals(whole)


def broken(profits, weights, capacity, subcarriers):
    raise ZeroDivisionError("on purpose")


@pytest.mark.parametrize("processes", [1, 2])
def test_a_failing_run_loses_no_other(processes, tmp_path):
    with pytest.raises(SweepError, match=r"3 of 6 runs failed.*on purpose"):
        quick(tmp_path, agents=[broken, "greedy"], workers=processes)
    assert load_sweep(tmp_path)["agent"].tolist() == ["greedy"] * 3


def test_a_full_disk_loses_no_finished_run(cli, tmp_path, monkeypatch):
    command = "sweep --passes 1 --seeds 0-3 --workers 1 --out here"
    with monkeypatch.context() as full:
        full.setattr(
            os, "fsync", Mock(side_effect=[None, None, OSError(errno.ENOSPC, "No space left")])
        )
        code, _, message = cli(command)
    assert code == 1
    assert "No space left" in message
    assert len(list((tmp_path / "here/runs").iterdir())) == len(load_sweep(tmp_path / "here")) == 2
    assert "2 of 4 runs to do" in cli(command)[2]
    before = (tmp_path / "here/results.csv").read_bytes()
    assert "are kept in" in cli(command.replace("0-3", "7"))[2]
    assert (tmp_path / "here/earlier/1/results.csv").read_bytes() == before


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("whole"), weights=simplex(0.25), passes=60, workers=1)


@pytest.mark.parametrize(
    "stop",
    [lambda pid: os.kill(pid, signal.SIGKILL), lambda pid: os.killpg(pid, signal.SIGINT)],
    ids=["SIGKILL", "Ctrl-C"],
)
def test_a_stopped_sweep_resumes_to_the_same_results(stop, unbroken, tmp_path, cli):
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "leo_nbiot_experiments.cli",
            *COMMAND.split(),
            tmp_path,
            "--workers=2",
        ],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_for(lambda: len(stored(tmp_path)) >= 2)
    stop(process.pid)
    assert b"Traceback" not in process.communicate(timeout=60)[1]  # ends once the workers have too
    assert process.returncode != 0
    assert len(stored(tmp_path)) < 15
    assert cli(COMMAND, tmp_path)[0] == 0
    columns = ["key", "return", "delay_p95_s"]
    assert read_results(tmp_path / "results.csv")[columns].equals(unbroken[columns])


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_dask_needs_no_shared_disk_and_survives_or_names_what_is_killed(
    tmp_path, monkeypatch, caplog
):
    from distributed import Client

    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")  # the workers start elsewhere, and cannot see fleet.csv
    (tmp_path / "client/fleet.csv").write_text(
        "lat,lon,count\n" + "".join(f"50,{k},500\n" for k in range(0, 360, 9))
    )
    scenario, address = (
        changed("constellation", fleet__file="fleet.csv", orbits__hours=2),
        free_address(),
    )
    local = quick(tmp_path / "local", scenario, seeds=range(12))
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *private, *arguments]
            process = psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(lambda: process.poll() is None and (process.kill(), process.wait()))
            return process

        scheduler = start("scheduler", "--port", address.rsplit(":", 1)[1])
        victim, last = (start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2))
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        run = runner.Pool.run

        def killing(*arguments):
            for done, outcome in enumerate(run(*arguments)):
                if done == 2:
                    victim.kill()
                yield outcome

        monkeypatch.setattr(runner.Pool, "run", killing)
        assert quick(tmp_path / "cluster", scenario, seeds=range(12), dask=address).equals(local)
        assert victim.wait(10) == -signal.SIGKILL

        victim = last
        monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 1)
        with (
            pytest.warns(UserWarning, match="lost its last worker"),
            pytest.raises(SweepError, match="no workers left"),
        ):
            quick(tmp_path / "cluster", scenario, seeds=range(12, 40), dask=address)
        assert len(stored(tmp_path / "cluster")) >= 15

        start("worker", address, "--nthreads", "1", "--no-nanny")
        victim = scheduler
        monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 120)
        with pytest.raises(SweepError, match=r"is gone\. \d+ of 28 runs .* same command resumes"):
            quick(tmp_path / "cluster", scenario, seeds=range(12, 40), dask=address)
        assert [record for record in caplog.records if record.exc_info] == []


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.5)
    with pytest.raises(InputError, match=r"cannot reach a Dask scheduler at tcp://127\.0\.0\.1"):
        quick(tmp_path, dask=free_address())


def test_each_varied_file_has_its_warnings_and_is_parsed_once(tmp_path, monkeypatch):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file, last in zip(files, ("51,9", ","), strict=True):
        file.write_text(f"lat,lon,name\n50,8,x\n52,7,y\n{last},z\n")
    monkeypatch.setattr(sites, "read_with_account", read := Mock(wraps=sites.read_with_account))
    vary = {"fleet.file": files, "fleet.count_scale": [1], "orbits.hours": [1, 1.5]}
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        sweep(tmp_path, vary=vary, seeds=range(3), workers=1)
    assert any("b.csv" in str(one.message) for one in said)
    assert read.call_count == 2


def test_reading_a_sweep_changes_nothing(tmp_path):
    runs = quick(tmp_path)
    (notes := tmp_path / "runs/notes.json").write_text('{"mine": 1}')
    with pytest.warns(UserWarning, match="notes.json is damaged, or is no run"):
        assert len(load_sweep(tmp_path)) == len(runs)
    assert notes.read_text() == '{"mine": 1}'


def test_a_finished_sweep_searches_for_no_weights(tmp_path, monkeypatch):
    first = sweep(tmp_path, small(passes=1), agents=["best-weights"], workers=1)
    monkeypatch.setattr(BestWeights, "_search", Mock(side_effect=AssertionError))
    assert sweep(tmp_path, small(passes=1), agents=["best-weights"], workers=1).equals(first)
