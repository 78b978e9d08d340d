"""On a first run, start to compile for every agent, and let those that are ready play first."""

from collections.abc import Sequence

from leo_nbiot_agents.code_hash import is_built_in
from leo_nbiot_agents.env_maker import core_of
from leo_nbiot_agents.player import Player
from leo_nbiot_env.compiled.programs import backlog, compile_ahead
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.state import Stage


def _stages(player: Player, flight: Flight) -> list[Stage]:
    """None for a user's agent, whose code may notice each env that is made for it."""
    if not is_built_in([player, flight]):
        return []
    core = core_of(player.env(flight))
    core.track_delay = True
    return core.all_stages()


def in_order_of_readiness(names: Sequence[str], runs: Sequence[tuple[Player, Flight]]) -> list[int]:
    """The places of these agents' runs, which keep their order once all is compiled."""
    firsts = dict(reversed(list(zip(names, runs, strict=True))))
    flight = runs[0][1] if runs else None  # each further one would have its world built here
    stages = {name: _stages(*run) if run[1] == flight else [] for name, run in firsts.items()}
    compile_ahead([one for some in stages.values() for one in some])
    waits = {name: backlog(some) for name, some in stages.items()}
    return sorted(range(len(runs)), key=lambda place: waits[names[place]])
