"""The lasting loss that each seed draws for each device, on top of its site's."""

from typing import TYPE_CHECKING

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import State
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.link import budget

if TYPE_CHECKING:
    from leo_nbiot_env.world.geometry.timetable import Mission


def _drawn_gain(scenario: Scenario, state: State) -> Array:
    gains = (10 ** (budget.shadowing_db(scenario.link.site_loss_std_db) / 10)).astype(np.float32)
    return chance.generator(state.run.seed, chance.SITE_LOSS).choice(
        gains, len(state.devices.due_s)
    )


def restart(scenario: Scenario, mission: "Mission | None", state: State) -> None:
    """Once the run has its seed."""
    if mission:
        state.sites.gain = mission.surroundings.gain
        state.sites.sin2_mask = mission.surroundings.sin2_mask
    if scenario.link.site_loss_std_db:
        listed = mission.surroundings.gain if mission else ()
        drawn = _drawn_gain(scenario, state)
        state.sites.gain = drawn * listed if len(listed) else drawn


def best_snr(scenario: Scenario, mission: "Mission", state: State) -> Array:
    """Each device's in any pass, linear and without shadowing. It is 0 beyond any luck's reach."""
    best = np.repeat(mission.coverage.sightings["best_snr"], mission.site_devices)
    return best * _drawn_gain(scenario, state) if scenario.link.site_loss_std_db else best
