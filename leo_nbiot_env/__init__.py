"""Uplink scheduling for NB-IoT over LEO satellites, as Gymnasium environments.

Importing the package registers the `LeoNbIot/` ids.
"""

from gymnasium.envs.registration import register

from leo_nbiot_env._moved import MOVED
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.old_imports import forward_old_imports
from leo_nbiot_env.scenario import Scenario, load_scenario, save_scenario

__version__ = "0.4.0"
__all__ = ["ENV_IDS", "InputError", "Scenario", "__version__", "load_scenario", "save_scenario"]

forward_old_imports(__name__, MOVED)

_NAMES = (
    "Weights",
    "Allocation",
    "Control",
    "Access",
    "MOWeights",
    "MOControl",
    "Scoring",
    "Priority",
    "Mission",
)
ENV_IDS = (*(f"LeoNbIot/{name}-v0" for name in _NAMES), "LeoNbIot/Mission-v1")

for _name, _env_id in zip((*_NAMES, "MissionV1"), ENV_IDS, strict=True):
    register(
        _env_id,
        entry_point=f"leo_nbiot_env.envs:{_name}Env",
        vector_entry_point=None
        if _name in ("Allocation", "Priority")
        else f"leo_nbiot_env.envs.vector:{_name}VectorEnv",
        disable_env_checker=_name.startswith("MO"),  # it would warn of the vector reward
    )
