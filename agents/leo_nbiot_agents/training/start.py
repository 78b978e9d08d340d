"""`train`: check what is asked, claim the folder, and hand over to the algorithm."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import EllipsisType
from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_agents.agent import (
    ACCESS_ID,
    CONTROL_ID,
    PRIORITY_ID,
    WEIGHTS_ID,
    Agent,
    Runs,
)
from leo_nbiot_agents.env_maker import ENV_CLASSES, Env, Registration, built_in_id, core_of, is_bare
from leo_nbiot_agents.jobs.pool import worker_count
from leo_nbiot_agents.policies.network import choices_of
from leo_nbiot_agents.policies.policy_file import load_network, run_folders
from leo_nbiot_agents.policies.scorers import shows_candidates
from leo_nbiot_agents.training.folder import (
    CURVE_FILE,
    check_folder,
    claimed,
    recorded,
    write_curves,
)
from leo_nbiot_agents.training.plan import Plan, flattened
from leo_nbiot_agents.training.search import evolution
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs.actions.scores import checked_shortlist, least_shortlist
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.errors import require, unknown
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.schedulers.knapsack import Scheduler, find_scheduler, own_scheduler
from leo_nbiot_env.simulator.phase import check_scheduler
from leo_nbiot_env.world.building import build_world
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

ALGORITHMS = ("ppo", "sac", *evolution.ALGORITHMS)
DEFAULT_DECISIONS = 8  # of Weights-v0 on a strip
_DEFAULT_EPISODES = {False: 1200, True: 20_000}  # with decisions, for one preference and for any
DEFAULT_SHORTLIST = 128  # of PPO on Priority-v0
_RECORDED_ARGUMENTS = {
    "reward",
    "shortlist",
    "observation",
    "decisions",
}  # with which an id is still ours


def _check_spaces(env_id: str, env: Env) -> None:
    seen, acted = env.observation_space, env.action_space
    acts_in_box = isinstance(acted, spaces.Box) and len(acted.shape) == 1
    can_act = acts_in_box or (isinstance(seen, spaces.Box) and choices_of(acted))
    if not can_act or not (isinstance(seen, spaces.Box) or shows_candidates(seen)):
        raise InputError(
            f"train needs a Box to observe, and that or a discrete action: {env_id} differs"
        )
    if is_bare(env) and core_of(env).parts.reward.is_vector:
        raise InputError(f"train needs one reward, and {env_id} has several")


def _check_teacher(teacher: Agent, algorithm: str, env_id: str, env: Env) -> None:
    if not isinstance(teacher, Agent):
        raise InputError(f"imitate takes an Agent, such as make_agent gives, not {teacher!r:.60}")
    able = [name for name, kind in ENV_CLASSES.items() if not kind.choices]
    if algorithm != "ppo" or env_id not in able:
        raise InputError(f"imitating is for PPO on one of {', '.join(able)}, unwrapped")
    if teacher.env_id != env_id or teacher.wrap_env(env) is not env:
        raise InputError(f"{teacher.name} cannot be imitated: it does not play {env_id} as it is")


def _try_out(plan: Plan) -> None:
    """Refuse what only a running env shows. This is the first thing to compile."""
    env, *_ = [plan.env(config) for config in plan.played]  # which reads their files
    env.reset(seed=0)
    if np.asarray(env.step(env.action_space.sample())[1]).ndim:
        raise InputError(f"train needs one reward, and {plan.env_id} has several")


def _default_steps(algorithm: str, changes: Mapping[str, Any], env_id: str, env: Env) -> int:
    """It also refuses hyperparameters and envs that the algorithm cannot use."""
    scorer = shows_candidates(env.observation_space)
    if scorer and algorithm in ("sac", "constant"):
        raise InputError(f"{algorithm} cannot score a table of candidates: use ppo or es")
    if algorithm == "sac" and choices_of(env.action_space):
        raise InputError(f"sac needs continuous actions, which {env_id} lacks: use ppo or es")
    if algorithm in evolution.ALGORITHMS:
        evolution.settings_for(changes, algorithm, scorer)
        return evolution.DEFAULT_STEPS
    require("stable_baselines3", "train")
    require("tensorboard", "train")
    from leo_nbiot_agents.training.with_sb3 import recipes

    recipes.check_settings(algorithm, changes, env_id, env)
    return recipes.default_steps(algorithm, env_id, scorer)


def _configs(
    core: PhaseEnv, scenarios: Any, scheduler: str | Scheduler, **settings: Any
) -> list[Config]:
    """Return one for each scenario. What is not given is as the id has it."""
    single = isinstance(scenarios, str | os.PathLike | Scenario | Mapping | None)
    listed = [scenarios or core.scenario] if single else scenarios
    if not listed:
        raise InputError("name at least one scenario")
    configs = []
    for source in listed:
        scenario = core.adapted(load_scenario(source)).with_absolute_paths()
        check_scheduler(scenario, scheduler)
        configs.append(core.next_config.with_settings(scenario=scenario, **settings))
    return configs


def _long_enough_shortlist(scenarios: Sequence[Scenario]) -> int:
    least = max(map(least_shortlist, scenarios))
    return DEFAULT_SHORTLIST * math.ceil(least / DEFAULT_SHORTLIST)


def _with_step(plan: Plan, decisions: Any, folder: Path, anchor: bool) -> Plan:
    """Settle `decisions` and `observation`. A folder's run goes on with those that it had."""
    if isinstance(decisions, EllipsisType):
        is_papers_task = plan.env_id == WEIGHTS_ID and all(one.strip for one in plan.scenarios)
        is_held = is_papers_task and not anchor and not plan.teacher
        if stored := recorded(folder):
            decisions = stored.get("decisions")
        elif plan.decisions or not is_held:
            decisions = plan.decisions
        else:
            shortest = min(build_world(one).settings.steps for one in plan.scenarios)
            decisions = min(DEFAULT_DECISIONS, int(shortest))
    is_ours = plan.registration.is_ours
    observation = plan.observation or ("progress" if decisions and is_ours else None)
    return plan._replace(decisions=decisions, observation=observation)


def _train_each(folder: Path, seeds: Sequence[int], arguments: dict[str, Any]) -> Runs:
    checked = [whole_number("a seed", one, 0, 2**32 - 1) for one in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"seed must be one or more different numbers, not {seeds!r:.60}")
    if folder.exists() and set(folder.glob("[!.]*")) - {*run_folders(folder), folder / CURVE_FILE}:
        raise InputError(f"{folder} already holds other files: choose another folder")
    advance = arguments["on_progress"]
    arguments |= {"on_progress": lambda share: advance(share / len(checked))}
    runs = [train(folder / f"seed-{one}", **arguments | {"seed": one}) for one in checked]
    write_curves(folder)
    return Runs(runs, str(folder))


def train(
    folder: str | Path,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    *,
    env_id: str = WEIGHTS_ID,
    algorithm: str = "ppo",
    steps: int | None = None,
    seed: int | Sequence[int] = 0,
    preference: Sequence[float] | EllipsisType | None = ...,
    objective: str | None = None,
    scheduler: str | Scheduler | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    traffic: TrafficFunction | str | None = None,
    link: LinkFunction | str | None = None,
    imitate: Agent | None = None,
    anchor: bool = False,
    shortlist: int | None = None,
    observation: str | None = None,
    decisions: int | EllipsisType | None = ...,
    workers: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    on_start: Callable[[Plan], None] = lambda plan: None,
) -> Any:
    """Train into `folder`, or resume there, and return the policy that validated best.

    Args:
        scenarios: share the copies evenly. By default the id's own, which for ours is `small`.
        env_id: one of ours, or one that you registered, with its wrappers.
        algorithm: `"ppo"` or `"sac"`, from Stable-Baselines3; `"es"`, a search on whole episodes;
            or `"constant"`, the same search for one fixed action.
        steps: more than a finished run had continues it.
        seed: several give a run for each, in the folders `seed-0` and so on. They are returned as
            one agent, which has them as its `runs`.
        preference: by default the id's own. With None each episode draws its own, so that one
            network learns the whole front.
        objective: `"paper"` or `"service"`. By default the id's own.
        scheduler: a name, or a function of your own. The folder records only that function's name.
        hyperparameters: plain values for SB3's arguments, such as `{"gamma": 0.99,
            "policy_kwargs.net_arch": [32, 32]}`, in place of the recipe's.
        traffic, link: as for `gym.make`. The folder records their names, and never imports them.
        imitate: an agent of the same id, which PPO's policy is taught to copy before it learns.
        anchor: then fine-tune the policy towards the best fixed action, for each scenario and
            preference on which that beats it.
        shortlist: of Priority-v0. By default a search has none. PPO has 128, or the least multiple
            of that which shows more candidates than a phase can grant.
        observation: as for `gym.make`. With `decisions` it is by default `"progress"`, and training
            then plays a scale model of a large scenario.
        decisions: the steps of an episode. The default is 8 for Weights-v0 on a strip. With None,
            and on the other ids, each phase is a step.
        workers: processes of a search. By default one for each core.
        on_progress: is told each further share of the run that is done.
        on_start: is called once all has been checked, before any training.
    """
    if isinstance(seed, Sequence | np.ndarray):
        arguments = {name: one for name, one in locals().items() if name != "folder"}
        return _train_each(Path(folder), seed, arguments)
    if algorithm not in ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, ALGORITHMS))
    searching, changes = algorithm in evolution.ALGORITHMS, flattened(hyperparameters or {})
    if workers is not None and not searching:
        raise InputError(f"workers are for a search; {algorithm} trains in one process")
    folder, workers, registration = Path(folder), worker_count(workers), Registration.of(env_id)
    env = registration.with_arguments(observation=observation).make()
    core = core_of(env)
    _check_spaces(registration.id, env)
    is_built_in = is_bare(env) and core.own_arguments.keys() <= _RECORDED_ARGUMENTS
    env_id = (built_in_id(core) if is_built_in else None) or registration.id
    default_steps = _default_steps(algorithm, changes, env_id, env)
    if anchor and (searching or env_id not in (WEIGHTS_ID, CONTROL_ID, ACCESS_ID)):
        raise InputError("anchoring is for PPO and SAC on an unwrapped Weights, Control or Access")
    if imitate is not None:
        _check_teacher(imitate, algorithm, env_id, env)
    if env_id != PRIORITY_ID and shortlist is not None:
        raise InputError(f"a shortlist is for Priority-v0 itself, not for {env_id}")
    if env_id == PRIORITY_ID:
        shortlist = checked_shortlist(shortlist) or env.get_wrapper_attr("shortlist")
    find_scheduler(scheduler := own_scheduler(scheduler) or core.scheduler or "approximate")
    fixed = None if isinstance(preference, EllipsisType) else preference
    plan = Plan(
        env_id=env_id,
        configs=_configs(
            core,
            scenarios,
            scheduler,
            preference=fixed,
            objective=objective,
            traffic=traffic,
            link=link,
        ),
        algorithm=algorithm,
        steps=default_steps if steps is None else whole_number("steps", steps, 1, 10**12),
        seed=whole_number("the seed", seed, 0, 2**32 - 1),
        any_preference=preference is None,
        scheduler=scheduler,
        hyperparameters=changes,
        shortlist=shortlist,
        teacher=imitate,
        observation=core.own_arguments.get("observation") if is_built_in else observation,
        decisions=core.decisions,
    )
    plan = _with_step(plan, decisions, folder, anchor)
    if plan.decisions and steps is None:
        episodes = _DEFAULT_EPISODES[plan.any_preference] * len(plan.configs)
        plan = plan._replace(steps=episodes * whole_number("decisions", plan.decisions, 1, 2**31))
    needs_shortlist = env_id == PRIORITY_ID and not shortlist and not searching
    if needs_shortlist:
        plan = plan._replace(shortlist=recorded(folder).get("shortlist"))
    check_folder(folder, plan)
    if needs_shortlist and not plan.shortlist:
        plan = plan._replace(shortlist=_long_enough_shortlist(plan.scenarios))
    _try_out(plan)
    on_start(plan)
    with claimed(folder):
        check_folder(folder, plan)  # another run may have come in between
        if searching:
            evolution.search(plan, folder, workers, on_progress)
        else:
            from leo_nbiot_agents.training.with_sb3.learning import learn

            learn(plan, folder, anchor, on_progress)
    agent = load_network(folder)
    agent.scheduler = scheduler
    return agent
