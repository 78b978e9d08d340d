"""What tests/stored/version-1/recorded.json holds, through released names only.

Run as a script against a release, it prints that file.
"""

import hashlib
import json

import gymnasium as gym
import numpy as np

from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate

IDS = ("Weights", "Allocation", "Control", "Access", "MOWeights", "MOControl")
BASELINES = ("greedy", "approximate", "exact", "greedy-literal", "fair-rate")
BASELINES += ("random", "round-robin", "proportional-fair")
NETWORKS = ("learned-weights", "learned-control")
SCENARIOS = {
    "small": ("small", {}),
    "hotspots": ("hotspots", {"passes": 4}),
    "paper": ("paper", {"passes": 2}),
    "budget": (
        "small",
        {"passes": 3, "link": {"model": "budget", "satellite_set": 3, "shadowing_std_db": 3}},
    ),
    "options": (
        "small",
        {
            "passes": 3,
            "traffic": {"buffer_limit_bytes": 60, "header_bytes": 5},
            "access": {"opportunities": 4, "barring": 0.3},
            "link.model": "equal-area-rings",
            "radio.coverage_time": "whole-pass",
        },
    ),
}
COLUMNS = ["throughput_kbps", "user_fairness", "coverage_fairness", "return", "delay_median_s"]
COLUMNS += ["delay_p95_s", "delivered_share", "dropped_share", "never_served_share", "grid_use"]
COLUMNS += ["padding_share"]
# Degrees are left out, since the last bit of an arc tangent differs between processors.
DEVICE_COLUMNS = {"along_km", "across_km", "coverage_level"}
DEVICE_COLUMNS |= {"generated_bits", "sent_bits", "dropped_bits", "buffered_bits"}
DEVICE_COLUMNS |= {"energy_j", "battery_years"}


def scenario_of(name):
    preset, changes = SCENARIOS[name]
    return load_scenario(preset).with_changes(changes)


def results_of(agent, scenario, columns=COLUMNS):
    """With None for a measure that the scenario lacks."""
    found = evaluate(agent, scenario, seeds=[3])[columns].iloc[0]
    return [None if np.isnan(value) else value for value in found.tolist()]


def episode_of(kind, scenario):
    """Random actions: a hash of all but the summaries, and the summaries' hash and means."""
    env = gym.make(f"LeoNbIot/{kind}-v0", scenario=scenario).unwrapped
    rng, rest, summaries, ended = np.random.default_rng(1), hashlib.sha256(), [], False
    env.reset(seed=5)
    while not ended:
        space = env.action_space
        action = (
            rng.integers(space.nvec) if kind == "Allocation" else rng.uniform(-1, 1, space.shape)
        )
        observation, reward, ended, _, info = env.step(action)
        table = observation if isinstance(observation, dict) else {"summary": observation}
        summaries.append(table.pop("summary"))
        for values in (*(table[key] for key in sorted(table)), reward, list(info.values())):
            rest.update(np.asarray(values).tobytes())
    for name, values in env.device_table().items():
        if name in DEVICE_COLUMNS:
            rest.update(values.tobytes())
    return {
        "rest": rest.hexdigest()[:16],
        "summaries": hashlib.sha256(np.array(summaries).tobytes()).hexdigest()[:16],
        "means": np.mean(summaries, axis=0, dtype=float).round(7).tolist(),
    }


def arithmetic():
    """A hash of float32 sums and products, which differ with the width of a machine's vectors."""
    from llvmlite import binding

    values = np.random.default_rng(0).random((64, 64), np.float32)
    product = np.tanh(values[0] @ values - 16).tobytes()
    return hashlib.sha256(binding.get_host_cpu_name().encode() + product).hexdigest()[:16]


if __name__ == "__main__":
    recorded = {"arithmetic": arithmetic()}
    for name in SCENARIOS:
        recorded |= {
            f"{name} {one}": results_of(one, scenario_of(name)) for one in BASELINES + NETWORKS
        }
        recorded |= {f"{name} {kind}": episode_of(kind, scenario_of(name)) for kind in IDS}
    print("{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in recorded.items()) + "\n}")
