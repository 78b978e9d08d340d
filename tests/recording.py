"""Whole episodes and agents' results, as tests/stored/recorded.json holds them.

Run as a script, it prints that file. Record anew only after a change that is meant to move results.
"""

import hashlib
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

from leo_nbiot_agents import make_agent
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate

STORED = Path(__file__).parent / "stored"
_SHORT = {"orbits.hours": 0.4, "fleet.devices": 20_000, "traffic.head_start_s": 7200}
_OPTIONS = {
    "passes": 3,
    "traffic": {"buffer_limit_bytes": 60, "header_bytes": 5},
    "link.model": "equal-area-rings",
    "radio.coverage_time": "whole-pass",
}
_BUDGET = {"model": "budget", "satellite_set": 3, "shadowing_std_db": 3}
_FILES = {"fleet.file": STORED / "version-4/sites.csv"}
_FILES["ground.file"] = STORED / "version-4/stations.csv"
SCENARIOS = {
    "small": ("small", {}),
    "hotspots": ("hotspots", {"passes": 2}),
    "paper": ("paper", {"passes": 1}),
    "budget": ("small", {"passes": 3, "link": _BUDGET}),
    "options": ("small", _OPTIONS),
    "constellation": ("constellation", _SHORT),
    "iot-ntn": ("iot-ntn", _SHORT),
    "stations": ("iot-ntn", {"orbits.hours": 3, **_FILES}),
    "missions-v2": ("missions-v2", {"orbits.hours": 1}),
}
WITH_ACCESS = ("iot-ntn", "stations", "missions-v2")
_OF_PHASES = ("Weights", "Allocation", "Control", "MOWeights", "MOControl", "Scoring", "Priority")
EPISODES = [
    *((name, f"{kind}-v0", {}) for name in list(SCENARIOS)[:-1] for kind in _OF_PHASES),
    ("small", "Priority-v0", {"shortlist": 64}),
    ("small", "Weights-v0", {"objective": "service", "scheduler": "exact"}),
    *((name, kind, {}) for name in WITH_ACCESS for kind in ("Access-v0", "Mission-v2")),
    *(("stations", "Mission-v2", {"reward": one}) for one in ("shaped", "plain", "vector")),
    ("missions-v2", "Mission-v2", {"observation": "measured"}),
    ("missions-v2", "Mission-v2", {"reward": "plain", "objective": "paper"}),
    (None, "Mission-v2", {}),
    (None, "Mission-v2", {"fleet": _FILES["fleet.file"], "hours": 3}),
]
BASELINES = ("greedy", "approximate", "exact", "greedy-literal", "fair-rate")
CLASSIC = ("random", "round-robin", "proportional-fair")
_NETWORKS = ("learned-control", "learned-scoring", "learned-priority")
COLUMNS = ["throughput_kbps", "user_fairness", "coverage_fairness", "return", "delay_median_s"]
COLUMNS += ["delay_p95_s", "delivered_share", "dropped_share", "never_served_share", "grid_use"]
COLUMNS += ["padding_share", "on_time_share", "freshness", "energy_efficiency", "in_time_share"]
COLUMNS += ["access_success_share", "block_error_share", "battery_years_median", "downlink_use"]


def scenario_of(name):
    preset, changes = SCENARIOS[name]
    return load_scenario(preset).with_changes(changes)


def title_of(name, kind, arguments):
    return " ".join([str(name), kind, *(Path(str(one)).name for one in arguments.values())])


def agents_of(name):
    """The classic rules play under each rule for time shares."""
    agents = {one: make_agent(one) for one in (*BASELINES, *_NETWORKS, "marginal-gain")}
    agents["learned-weights"] = make_agent(STORED / "version-1/weights-by-phase.npz")
    for one in CLASSIC:
        for rule in ("paper", "marginal"):
            agents[f"{one} {rule}"] = make_agent(one)
            agents[f"{one} {rule}"].marginal = rule == "marginal"
    of_missions = ("load-aware-v2", "learned-mission-v2") if name in WITH_ACCESS else ()
    return agents | {one: make_agent(one) for one in of_missions}


def results_of(agent, name):
    """A measure that the scenario lacks is None."""
    found = evaluate(agent, scenario_of(name), seeds=[3], workers=1)[COLUMNS].iloc[0]
    return [None if np.isnan(value) else value for value in found.tolist()]


def _random_action(space, rng):
    if isinstance(space, gym.spaces.Box):
        return rng.uniform(-1, 1, space.shape)
    return rng.integers(space.nvec if space.shape else space.n)


def episode_of(name, kind, arguments):
    """Hash all that two episodes of random actions return. The second has no seed."""
    scenario = scenario_of(name) if name else None
    env = gym.make(f"LeoNbIot/{kind}", scenario=scenario, **arguments).unwrapped
    rng, digest, returns = np.random.default_rng(1), hashlib.sha256(), []
    for seed in (5, None):
        step = (env.reset(seed=seed)[0], 0.0, False, False, {})
        while True:
            table = step[0] if isinstance(step[0], dict) else {"": step[0]}
            for values in (*(table[key] for key in sorted(table)), *step[1:4], *step[4].values()):
                digest.update(np.asarray(values).tobytes())
            if step[2] or step[3]:
                break
            step = env.step(_random_action(env.action_space, rng))
        returns.append(env.scores()["return"])
    return {"hash": digest.hexdigest()[:16], "steps": env.steps_taken, "returns": returns}


def arithmetic():
    """Hash some float32 sums and products, which differ with the width of a machine's vectors."""
    from llvmlite import binding

    values = np.random.default_rng(0).random((64, 64), np.float32)
    product = np.tanh(values[0] @ values - 16).tobytes()
    return hashlib.sha256(binding.get_host_cpu_name().encode() + product).hexdigest()[:16]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = {"arithmetic": arithmetic()}
    recorded |= {title_of(*one): episode_of(*one) for one in EPISODES}
    for name in SCENARIOS:
        recorded |= {f"{name} {key}": results_of(one, name) for key, one in agents_of(name).items()}
    print("{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in recorded.items()) + "\n}")
