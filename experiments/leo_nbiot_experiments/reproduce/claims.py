"""The claims that end the paper's section VI: more satellites or carriers meet the demand."""

from typing import Any

from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.reproduce.study import PAPER_BEST, Study, weights_text
from leo_nbiot_experiments.sweeps.runner import task_for

_THROUGHPUT, _COVERAGE = PAPER_BEST["throughput_kbps"], PAPER_BEST["coverage_fairness"]


def _systems(study: Study) -> list[tuple[str, tuple[float, ...], dict[str, Any]]]:
    """A second satellite leaves each of them half of the data, or half of the devices."""
    paper = study.paper
    assert paper.strip
    half_the_data = {"traffic.periods_s": [2 * period for period in paper.traffic.periods_s]}
    half_the_width = {
        "strip.width_km": paper.strip.beam_diameter_km / 2,
        "fleet.devices": paper.fleet.devices // 2,
    }
    return [
        ("the paper's", _THROUGHPUT, {}),
        ("twice the satellites, on one track", _THROUGHPUT, half_the_data),
        ("twice the satellites, on tracks half a beam apart", _THROUGHPUT, half_the_width),
        ("the paper's", _COVERAGE, {}),
        ("twice the carriers", _COVERAGE, {"radio.carriers": 2}),
        ("twice the carriers and satellites", _COVERAGE, {"radio.carriers": 2, **half_the_data}),
    ]


def run(study: Study) -> None:
    tasks = [
        task_for(
            KnapsackAgent("exact", weights),
            study.paper.with_changes(changes),
            seed,
            system=system,
            weights=weights_text(weights),
        )
        for system, weights, changes in _systems(study)
        for seed in study.seeds[:2]
    ]
    runs = study.run("Satellites and carriers", tasks)
    runs["demand_kbps"] = runs["throughput_kbps"] / runs["delivered_share"]
    columns = ("demand_kbps", "throughput_kbps", "delivered_share", "coverage_fairness")
    study.report.heading("More satellites, and more carriers")
    study.report.text(
        "The paper expects twice the satellites to meet the demand at its weights for throughput, "
        "and twice the carriers to make up for its weights for coverage. Demand and throughput "
        "are those of one satellite, under the exact scheduler."
    )
    study.report.table(summarise(runs, ("weights", "system"), columns), "claims")
