"""A scheduler and an agent of your own, compared with a baseline."""

import numpy as np

from leo_nbiot_agents import ProfitAgent
from leo_nbiot_experiments import evaluate, summarise


def first_fit(
    profits: np.ndarray, weights: np.ndarray, capacity: int, subcarriers: int
) -> np.ndarray:
    schedule, free = np.full(len(profits), -1), np.full(subcarriers, capacity)
    for device in np.argsort(-profits / weights):
        if (fits := free >= weights[device]).any():
            schedule[device] = fits.argmax()
            free[fits.argmax()] -= weights[device]
    return schedule


class MostBits(ProfitAgent):
    def profits(self, candidates: dict[str, np.ndarray]) -> np.ndarray:
        return candidates["bits"]


if __name__ == "__main__":
    results = evaluate(["approximate", first_fit, MostBits], passes=2, seeds=[0, 1])
    print(summarise(results).to_string())
