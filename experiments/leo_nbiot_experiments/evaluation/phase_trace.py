"""Each phase's KPIs and grants as CSV, for plotting."""

import csv
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import Path
from typing import Any

from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.files import refuse_existing
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator.core import grant_columns
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.evaluation.results_csv import as_text

FORMAT_VERSION = 1
FILES = ("phases.csv", "grants.csv")
_PHASE_COLUMNS = (
    "time_s",
    "satellite",
    "candidates",
    "grants",
    "bits",
    "grid_use",
    *KPI_KEYS,
    "return",
)
OnPhase = Callable[[PhaseEnv], None]


def _follower(phases: Any, grants: Any, agent: str, seed: int) -> OnPhase:
    def on_phase(core: PhaseEnv) -> None:
        row = (as_text(agent), seed, core.phases_done - 1)
        facts = core.last_phase() | core.scores()
        phases.writerow((*row, *(facts[name] for name in _PHASE_COLUMNS), FORMAT_VERSION))
        columns = (column.tolist() for column in core.grants().values())
        grants.writerows(zip(*map(repeat, row), *columns, strict=False))

    return on_phase


@contextmanager
def tracing(folder: Path, scenario: Scenario) -> Iterator[Callable[[str, int], OnPhase]]:
    """Yield a maker of each episode's follower. The files get their names once all are done."""
    paths = [folder / name for name in FILES]
    for path in paths:
        refuse_existing(path)
    folder.mkdir(parents=True, exist_ok=True)
    drafts = [path.with_name(f".{path.name}.{secrets.token_hex(4)}.part") for path in paths]
    try:
        with ExitStack() as stack:
            files = [
                stack.enter_context(open(one, "x", newline="", encoding="utf-8")) for one in drafts
            ]
            phases, grants = (csv.writer(file, lineterminator="\n") for file in files)
            phases.writerow(("agent", "seed", "phase", *_PHASE_COLUMNS, "format_version"))
            grants.writerow(("agent", "seed", "phase", *grant_columns(scenario)))
            yield lambda agent, seed: _follower(phases, grants, agent, seed)
        for draft, path in zip(drafts, paths, strict=True):
            os.replace(draft, path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
