"""Functions of earlier releases that nothing here needs, in terms of what took their place."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from leo_nbiot_agents.agent import Agent, Seams
from leo_nbiot_agents.jobs.pool import Pool
from leo_nbiot_env import Scenario
from leo_nbiot_env.envs.flight import Flight, Preference
from leo_nbiot_experiments.evaluation import lineup
from leo_nbiot_experiments.sweeps.task import Task, run_afresh, run_task

Outcome: TypeAlias = dict[str, Any] | BaseException
Outcomes: TypeAlias = Iterator[tuple[Task, Outcome]]


def describe(agent: Agent, scenario: Scenario, preference: Sequence[float]) -> dict[str, Any]:
    return lineup.describe(agent, Flight(scenario).with_settings(preference=preference))


def own_scenario(agents: Sequence[Agent], scenario: Any, **shortcuts: Any) -> Scenario:
    return lineup.one_flight(agents, scenario, **shortcuts).scenario


def own_preference(agents: Sequence[Agent]) -> Preference:
    return lineup.one_flight(agents).preference


def own_seams(agents: Sequence[Agent], traffic: Any, link: Any) -> Seams:
    flight = lineup.one_flight(agents, traffic=traffic, link=link)
    return Seams(flight.traffic, flight.link)


def _run(tasks: Sequence[Task], workers: int, dask: str | None = None) -> Outcomes:
    with Pool(run_task, workers, isolated=True, dask=dask) as pool:
        yield from ((tasks[number], outcome) for number, outcome in pool.run(tasks, run_afresh))


def in_this_process(tasks: Sequence[Task]) -> Outcomes:
    return _run(tasks, 1)


def in_local_processes(tasks: Sequence[Task], workers: int) -> Outcomes:
    return _run(tasks, workers)


def on_dask(tasks: Sequence[Task], address: str) -> Outcomes:
    return _run(tasks, 1, address)
