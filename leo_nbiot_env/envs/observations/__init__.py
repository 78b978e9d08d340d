"""The built-in observations. Each has its space and its features' names."""

from leo_nbiot_env.envs.observations.candidates import CandidateFeatures, CandidateTable
from leo_nbiot_env.envs.observations.progress import Progress
from leo_nbiot_env.envs.observations.summary import AccessSummary, PhaseSummary

__all__ = ["AccessSummary", "CandidateFeatures", "CandidateTable", "PhaseSummary", "Progress"]
