"""Play one episode in this process, and print what it cost. `footprint` starts it."""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents import make_agent
from leo_nbiot_agents.env_maker import core_of
from leo_nbiot_agents.player import Player
from leo_nbiot_env import load_scenario
from leo_nbiot_env.envs.config import Config


class Cost(NamedTuple):
    seconds: float  # with the set-up
    peak_mb: float  # 0 where the system does not say
    candidates: int
    linked: int  # with data and a link, before random access; 0 on the paper's rings
    packets: int
    steps: int
    step_s: float  # with `candidate_s`, the straight line through the steps' times
    candidate_s: float


def _peak_mb() -> float:
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000 if status.exists() else 0


def play(preset: str, changes: dict[str, Any], name: str = "approximate") -> Cost:
    """The agent must be one whose fastest form takes one action throughout."""
    player = Player.of(make_agent(name))
    player.env(Config(load_scenario("small"))).reset()  # loads the machine code
    started = time.perf_counter()
    env = core_of(player.env(Config(load_scenario(preset).with_changes(changes))))
    action, clock = player.agent.act(env.reset(seed=0)[0]), time.perf_counter
    counts, times = np.zeros(env.episode_steps + 1), np.zeros(env.episode_steps + 1)
    for step in range(env.episode_steps):
        counts[step], times[step] = env.candidate_count, clock()
        env.step(action)
    seconds, peak_mb = clock() - started, _peak_mb()
    # The last step books the whole fleet's packets, and so is left out of the line.
    candidate_s, step_s = np.polyfit(counts[1:-1], np.diff(times[:-1]), 1)
    totals = [env.counts()[name] for name in ("candidates", "linked", "packets")]
    return Cost(
        seconds, peak_mb, totals[0], totals[1], totals[2], env.episode_steps, step_s, candidate_s
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the action hardly matters")
    print(json.dumps(play(sys.argv[1], json.loads(sys.argv[2]), *sys.argv[3:])))
