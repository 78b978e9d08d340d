"""What tests/stored/version-4/recorded.json holds: a whole episode of every id, and the results of
the agents of missions, to the last digit.

Run as a script against the release, it prints that file.
"""

import hashlib
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import recording
from leo_nbiot_env import load_scenario

STORED = Path(__file__).parent / "stored/version-4"
_SHORT = {"orbits.hours": 0.4, "fleet.devices": 20_000, "traffic.head_start_s": 7200}
SCENARIOS = {
    "missions": ("missions", {"orbits.hours": 1}),
    "regions": ("regions", {"orbits.hours": 0.4}),
    "iot-ntn": (STORED / "iot-ntn.toml", _SHORT),
    "stations": (STORED / "plan.toml", {"orbits.hours": 3}),
    "small": ("small", {"passes": 2}),
}
_OF_PHASES = (*recording.IDS, "Scoring", "Priority")
EPISODES = [
    *((name, f"{kind}-v0", {}) for name in ("iot-ntn", "stations") for kind in _OF_PHASES),
    ("small", "Priority-v0", {"shortlist": 64}),
    ("small", "Weights-v0", {"objective": "service", "scheduler": "exact"}),
    *((name, "Mission-v0", {}) for name in SCENARIOS),
    *((name, "Mission-v1", {}) for name in SCENARIOS),
    *((name, "Mission-v1", {"reward": "shaped"}) for name in ("missions", "stations")),
    ("missions", "Mission-v1", {"reward": "plain", "objective": "paper"}),
    (None, "Mission-v0", {"hours": 0.3}),
    (None, "Mission-v1", {"hours": 0.5}),
    (None, "Mission-v0", {"fleet": STORED / "sites.csv", "hours": 3}),
    (None, "Mission-v1", {"fleet": STORED / "sites.csv", "hours": 3}),
]
AGENTS = ("approximate", "load-aware", "learned-mission", "load-aware-v1", "learned-mission-v1")
COLUMNS = [*recording.COLUMNS, "on_time_share", "freshness", "energy_efficiency", "in_time_share"]
COLUMNS += ["access_success_share", "battery_years_median", "downlink_use"]


def scenario_of(name):
    source, changes = SCENARIOS[name]
    return load_scenario(source).with_changes(changes)


def title_of(name, kind, arguments):
    return " ".join([str(name), kind, *(Path(str(one)).name for one in arguments.values())])


def episode_of(name, kind, arguments):
    """Two episodes of random actions, the second without a seed: a hash of all that they return."""
    scenario = scenario_of(name) if name else None
    env = gym.make(f"LeoNbIot/{kind}", scenario=scenario, **arguments).unwrapped
    rng, digest, space, returns = np.random.default_rng(1), hashlib.sha256(), env.action_space, []
    for seed in (5, None):
        step = (*env.reset(seed=seed)[:1], 0.0, False, False, {})
        while True:
            table = step[0] if isinstance(step[0], dict) else {"": step[0]}
            for values in (*(table[key] for key in sorted(table)), *step[1:4], *step[4].values()):
                digest.update(np.asarray(values).tobytes())
            if step[2]:
                break
            is_discrete = hasattr(space, "nvec")
            step = env.step(
                rng.integers(space.nvec) if is_discrete else rng.uniform(-1, 1, space.shape)
            )
        returns.append(env.scores()["return"])
    return {"hash": digest.hexdigest()[:16], "steps": env.steps_taken, "returns": returns}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = {"arithmetic": recording.arithmetic()}
    recorded |= {title_of(*one): episode_of(*one) for one in EPISODES}
    for name in ("missions", "regions", "iot-ntn", "stations"):
        for agent in AGENTS:
            recorded[f"{name} {agent}"] = recording.results_of(agent, scenario_of(name), COLUMNS)
    print("{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in recorded.items()) + "\n}")
