"""The simulator under every environment: one scenario's state, and what can be read from it."""

from typing import Any

import numpy as np

from leo_nbiot_env import kpis
from leo_nbiot_env.jit import Array, Record
from leo_nbiot_env.population import populate
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.ranking import new_scratch
from leo_nbiot_env.standard import RU_SUBFRAMES
from leo_nbiot_env.state import (
    GRANT,
    MAX_ACCESS_SLOTS,
    RUN,
    VISIT,
    Handle,
    State,
    new_devices,
    new_handle,
    new_table,
)
from leo_nbiot_env.world import globe
from leo_nbiot_env.world.setup import build_world

MEASURE_KEYS = (
    "delay_median_s",
    "delay_p95_s",
    "delivered_share",
    "dropped_share",
    "never_served_share",
    "grid_use",
    "padding_share",
    "access_success_share",
)


class Simulator:
    """Holds the arrays that the stages in `phase.py` work on. It can be copied and pickled."""

    def __init__(self, scenario: Scenario, action_size: int, observation_size: int) -> None:
        self.scenario = scenario
        self.world = world = build_world(scenario)
        radio, mission = scenario.radio, world.mission
        self.state = State(
            settings=world.settings,
            run=np.zeros(1, RUN),
            devices=new_devices(world.devices, world.packet_bytes),
            table=new_table(world.max_candidates),
            scratch=new_scratch(world.max_candidates, MAX_ACCESS_SLOTS if scenario.access else 0),
            ranges=mission.ranges if mission else np.zeros((scenario.phases_per_pass, 2), np.int32),
            visits=mission.visits if mission else np.zeros(0, VISIT),
            grants=np.zeros(radio.subcarriers * (radio.phase_subframes // RU_SUBFRAMES), GRANT),
            action=np.zeros(action_size),
            observation=np.zeros(observation_size, np.float32),
            outcome=np.zeros(8),
        )
        self.handle: Handle = new_handle(self.state)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self.state = _writable(self.state)
        self.handle = new_handle(self.state)

    def restart(self, rng: np.random.Generator) -> None:
        """Draw a new fleet, and stand before the first phase."""
        self.state.run.view(np.uint8)[:] = 0
        populate(self.scenario, self.world, self.state, rng)
        self.run["step"] = -1
        if access := self.scenario.access:
            self.run["opportunities"], self.run["barring"] = access.opportunities, access.barring

    @property
    def run(self) -> Record:
        return self.state.run[0]

    @property
    def steps(self) -> int:
        return int(self.state.settings["steps"][0])

    @property
    def grants(self) -> Array:
        """The last phase's grants."""
        return self.state.grants[: self.run["grants"]]

    def column(self, name: str) -> Array:
        """A view of one column of the candidate table."""
        return np.asarray(getattr(self.state.table, name)[: self.run["candidates"]])

    def places(self, stride: int = 1) -> dict[str, Array]:
        """Each device's coordinates: horizontal first, as a map would plot them."""
        position_km = self.state.devices.position_km[:, ::stride]
        if self.scenario.strip:
            return {"along_km": position_km[0].copy(), "across_km": position_km[1].copy()}
        latitude, longitude = globe.degrees(position_km)
        return {"longitude_deg": longitude, "latitude_deg": latitude}

    def device_table(self) -> dict[str, Array]:
        accounts = self.state.devices.accounts
        bits = {
            key: accounts[key].copy() for key in ("generated_bits", "sent_bits", "dropped_bits")
        }
        buffered = bits["generated_bits"] - bits["sent_bits"] - bits["dropped_bits"]
        level = accounts["level"] + 1
        return {**self.places(), "coverage_level": level, **bits, "buffered_bits": buffered}

    def measures(self) -> dict[str, float]:
        run, accounts, radio = self.run, self.state.devices.accounts, self.scenario.radio
        generated, sent = run["level_generated_bits"].sum(), run["level_sent_bits"].sum()
        values = (
            kpis.delay_quantile_s(run["delays"], 0.5),
            kpis.delay_quantile_s(run["delays"], 0.95),
            _share(sent, generated),
            _share(accounts["dropped_bits"].sum(), generated),
            _share(run["users"] - np.count_nonzero(accounts["sent_bits"]), run["users"]),
            _share(
                run["granted_subframes"], run["step"] * radio.phase_subframes * radio.subcarriers
            ),
            _share(run["block_bits"] - sent, run["block_bits"]),
            _share(run["total_successes"], run["total_attempts"]),
        )
        return dict(zip(MEASURE_KEYS, values, strict=True))


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else float("nan")


def _writable(value: Any) -> Any:
    """Unpickled arrays can be read-only views of the pickle's buffer."""
    if isinstance(value, tuple):
        return type(value)(*map(_writable, value))
    return np.require(value, requirements=("C", "A", "W"))
