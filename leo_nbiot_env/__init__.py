"""Uplink scheduling for NB-IoT over LEO satellites, as Gymnasium environments.

Importing the package registers the `LeoNbIot/` ids.
"""

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.registration import ENV_IDS
from leo_nbiot_env.scenario import Scenario, load_scenario, save_scenario

__version__ = "0.5.0"
__all__ = ["ENV_IDS", "InputError", "Scenario", "__version__", "load_scenario", "save_scenario"]
