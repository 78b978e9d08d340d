"""The built-in actions. Each has its space, and turns an action into stages."""

from leo_nbiot_env.envs.actions.allocation import Schedule
from leo_nbiot_env.envs.actions.scores import Coefficients, Scores
from leo_nbiot_env.envs.actions.weights import AccessControls, Weights, WiderControls

__all__ = ["AccessControls", "Coefficients", "Schedule", "Scores", "Weights", "WiderControls"]
