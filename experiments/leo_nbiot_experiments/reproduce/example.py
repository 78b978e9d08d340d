"""The README's example on five training seeds: its lead, and its time beside PPO on Pendulum-v1."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from leo_nbiot_experiments.evaluation.results import paired_differences, summarise
from leo_nbiot_experiments.evaluation.results_csv import read_results
from leo_nbiot_experiments.reproduce.study import Study

EXAMPLE = """\
from stable_baselines3 import PPO

from leo_nbiot_agents.sb3 import make_vec_env
from leo_nbiot_experiments import evaluate, print_summary

task = {"passes": 96, "decisions": 8, "observation": "progress", "reward": "lead"}
envs = make_vec_env("LeoNbIot/Weights-v0", n_envs=16, env_kwargs=task)
settings = {"n_steps": 8, "learning_rate": 0.003, "gamma": 1, "gae_lambda": 1, "seed": 100}
model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -0.5}, **settings).learn(2560)

results = evaluate([model, "best-weights", "greedy", "approximate", "exact"])
print_summary(results)
"""
_PEER = 'from stable_baselines3 import PPO; PPO("MlpPolicy", "Pendulum-v1", seed=0).learn({steps})'
_TRAINING_SEEDS = (100, 200, 300, 400, 500)


def _seconds(script: str) -> float:
    """Time a script in a process of its own, from its start to its end."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    return time.perf_counter() - started


def _timed_run(seed: int, is_quick: bool) -> list[Any]:
    script = EXAMPLE.replace('"seed": 100', f'"seed": {seed}')
    if is_quick:
        script = script.replace("learn(2560)", "learn(128)").replace('"passes": 96', '"passes": 2')
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "results.csv")
        seconds = _seconds(f"{script}results.to_csv({str(file)!r}, index=False)")
        columns = ["agent", "seed", "throughput_kbps", "user_fairness", "coverage_fairness"]
        return [seconds, read_results(file)[[*columns, "return"]].to_dict("list")]


def run(study: Study) -> None:
    _timed_run(0, is_quick=True)  # which warms the compile cache
    seeds = _TRAINING_SEEDS[: 1 if study.quick else None]
    peer = _PEER.format(steps=2048 if study.quick else 100_000)
    peer_s = study.remember([peer], lambda: _seconds(peer))
    tables, rows = [], []
    for number, seed in enumerate(seeds):
        seconds, found = study.remember(
            ["example", seed, study.quick], partial(_timed_run, seed, study.quick)
        )
        tables.append(pd.DataFrame(found).assign(run=number))
        lead = paired_differences(tables[-1], "best-weights").iloc[0]
        rows.append((seed, lead["return"], lead["return_ci95"], seconds, seconds / peer_s))
    results, report = pd.concat(tables), study.report
    report.heading("The README's example")
    report.table(summarise(results), "example")
    report.text("The lead over best-weights, with intervals over the test and training seeds.")
    report.table(paired_differences(results, "best-weights"), "example-leads")
    report.text(f"Each run. Default PPO took {peer_s:.0f} s on Pendulum-v1, beside these.")
    columns = ["training_seed", "lead", "lead_ci95", "whole_time_s", "of_pendulum_share"]
    report.table(pd.DataFrame(rows, columns=columns), "example-runs")
