"""The lasting loss that each seed draws for each device, on top of its site's."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import State
from leo_nbiot_env.state.radio import SiteState
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.link import budget


def _drawn_gain(scenario: Scenario, state: State) -> Array:
    gains = (10 ** (budget.shadowing_db(scenario.link.site_loss_std_db) / 10)).astype(np.float32)
    return chance.generator(state.run.seed, chance.SITE_LOSS).choice(
        gains, len(state.devices.due_s)
    )


def restart(scenario: Scenario, listed: SiteState | None, state: State) -> None:
    """Once the run has its seed. `listed` is what a fleet file gives each device."""
    if listed:
        state.sites.gain, state.sites.sin2_mask = listed.gain, listed.sin2_mask
    if scenario.link.site_loss_std_db:
        drawn = _drawn_gain(scenario, state)
        state.sites.gain = drawn * listed.gain if listed and len(listed.gain) else drawn


def after_drawn_loss(scenario: Scenario, state: State, snr: Array) -> Array:
    """What is left of each device's linear SNR."""
    return snr * _drawn_gain(scenario, state) if scenario.link.site_loss_std_db else snr
