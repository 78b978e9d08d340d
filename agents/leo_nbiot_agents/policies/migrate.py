"""Open the policies of the two ids that have been removed, Mission-v0 and Mission-v1."""

from typing import Any, NoReturn

import numpy as np

from leo_nbiot_agents.agent import MISSION_V2_ID
from leo_nbiot_agents.policies.network import NetworkAgent
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env
from leo_nbiot_env.notes import note


class _OfMissionV0(NetworkAgent):
    """It has all its arrays and acts, but there is no env for it to play."""

    @property
    def env_spec(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            f"{self.name} was trained on Mission-v0, which has been removed, and no other id has "
            "its step, action or observation. Train it anew with --env mission-v2, or play it "
            "with leo-nbiot-env 0.5"
        )


def _mission_v1_inputs() -> list[str]:
    """Name the feature of Mission-v2 that stands for each of Mission-v1's, or "" for a zero.

    Mission-v2 answers every preamble, so the three loads under a limit on RARs are the whole load.
    """
    names = list(MissionV2Env.features)
    names.insert(names.index("last_least_power") + 1, "")
    after_loads = names.index("load_4") + 1
    return [*names[:after_loads], *["load_0"] * 3, *names[after_loads:]]


def _from_mission_v1(arrays: dict[str, Array], about: dict[str, Any], name: str) -> NetworkAgent:
    """A new first layer makes the old inputs, and the last keeps only the choices of Qrxlevmin."""
    note(
        "this policy was trained on Mission-v1, which has been removed. It plays Mission-v2 with "
        "the first part of its action, under the standard's model of access, so its numbers change"
    )
    frames, count, choices = about.get("frames", 1), len(about["activations"]), MissionV2Env.choices
    picks = np.equal.outer(MissionV2Env.features, _mission_v1_inputs())
    mean, scale, limit = (arrays[key] for key in ("mean", "scale", "clip"))
    weight = np.kron(np.eye(frames), picks) * scale
    new = {"mean": np.zeros(1), "scale": np.ones(1), "clip": np.array(1e9), "weight0": weight}
    new["bias0"] = np.zeros(weight.shape[1]) - mean * scale
    for layer in range(count):
        kept = slice(choices[0] if layer == count - 1 else None)
        new |= {f"{k}{layer + 1}": arrays[f"{k}{layer}"][..., kept] for k in ("weight", "bias")}
    if "padding" in arrays:
        new["padding"] = np.broadcast_to(arrays["padding"], picks.shape[1])[picks.argmax(axis=1)]
    activations = [["clip", -float(limit), float(limit)], *about["activations"]]
    about = about | {"env_id": MISSION_V2_ID, "choices": list(choices), "is_scalar": True}
    return NetworkAgent(new, about | {"activations": activations}, name)


RETIRED = {"LeoNbIot/Mission-v0": _OfMissionV0, "LeoNbIot/Mission-v1": _from_mission_v1}
