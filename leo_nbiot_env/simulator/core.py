"""One scenario's state, and what can be read from it."""

from typing import Any

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator import population
from leo_nbiot_env.simulator.phase import Model
from leo_nbiot_env.standard import RU_SUBFRAMES
from leo_nbiot_env.state import Grant, Packets, Visit, new_state
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access import setup as cells
from leo_nbiot_env.world.building import build_world
from leo_nbiot_env.world.link import own_link
from leo_nbiot_env.world.outcome import energy, journeys, service
from leo_nbiot_env.world.traffic import buffers

WHOLE_COLUMNS = ("device", "group", "mcs", "best_mcs", "subframes", "bits")
REAL_COLUMNS = ("time_left", "buffer_bits", "sent_bits")
GRANT_COLUMNS = ("device", "group", "subcarrier", "start", "subframes", "mcs", "bits")


def grant_columns(scenario: Scenario) -> tuple[str, ...]:
    return GRANT_COLUMNS + ("repetitions",) * (scenario.radio.max_repetitions > 1)


class Simulator:
    """It holds the state that the stages of `phase.py` work on. It can be copied and pickled."""

    def __init__(self, model: Model, action_size: int) -> None:
        self.model, self.scenario = model, model.scenario
        self.world = world = build_world(model.scenario)
        scenario, radio, mission = model.scenario, model.scenario.radio, world.mission
        sizes = world.devices, world.satellites, world.max_candidates
        self.state = new_state(
            **world.fixed._asdict(),
            devices=world.devices,
            rows=world.max_candidates,
            packets=Packets.zeros(0, size_quantiles=world.packet_bytes),
            ranges=mission.ranges if mission else np.zeros((scenario.phases_per_pass, 2), np.int32),
            visits=mission.visits if mission else Visit.zeros(0),
            grants=Grant.zeros(radio.beam_subcarriers * (radio.phase_subframes // RU_SUBFRAMES)),
            action=np.zeros(action_size),
            cell=cells.new_cells(
                mission.scenario if mission else scenario, *sizes, world.altitude_km
            ),
            downlink=downlink.new_downlink(scenario),
            energy=energy.new_energy(scenario, world.devices),
            service=service.new_service(scenario),
        )
        self.steps = int(world.settings.steps)
        self._levels: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_levels": None}

    def restart(self, rng: np.random.Generator) -> None:
        """Draw a new fleet, and stand before the first phase."""
        state, run = self.state, self.state.run
        for record in (run, state.totals, state.pricing, state.outcome):
            clear(record)
        state.status[0] = 0
        self._levels = self._levels or population.level_program(self.model, state)
        self.registered_s = population.populate(self.model, self.world, state, self._levels, rng)
        run.data_subframes = self.scenario.radio.phase_subframes
        if self.model.link is not None:
            run.least_listed_bits = -1
        run.skips_waiting = bool(self.scenario.access) and self.model.link is None
        if self.scenario.access:
            cells.restart(state.cell, state.settings)
        downlink.restart(self.scenario, state.downlink)
        energy.restart(state.energy)
        service.restart(state.service, self.world.devices * self.model.follows_packets)
        journeys.restart(self.scenario, state, self.model.track_delay and not self.scenario.strip)

    def phase_time_s(self, step: int) -> float:
        """Return when a phase starts, on the clock of the traffic. After the last comes the end."""
        settings = self.state.settings
        if step >= self.steps:
            return float(settings.end_s)
        if settings.orbital:
            return float(settings.head_start_s + self.state.visits[step].slot * settings.slot_s)
        passes, phase = divmod(step, self.state.strip.phases_per_pass)
        return float(
            settings.head_start_s + passes * self.state.strip.revisit_s + phase * settings.slot_s
        )

    def phase_satellite(self, step: int) -> int:
        visits = self.state.visits
        return int(visits[min(step, self.steps - 1)].satellite) if len(visits) else 0

    def last_phase(self) -> dict[str, float]:
        run, budget = self.state.run, self.state.downlink.budget
        if run.step == 0:
            raise InputError("no phase has ended yet: call step() first")
        return {
            "time_s": self.phase_time_s(run.step - 1),
            "satellite": self.phase_satellite(run.step - 1),
            "candidates": int(run.last_candidates),
            "grants": int(run.grants),
            "bits": int(self.state.grants[: run.grants]["bits"].sum()),
            "grid_use": float(run.last_grid_use),
        } | (
            {"downlink_use": budget.last_spent / max(budget.each_phase, 1)}
            if self.scenario.downlink
            else {}
        )

    def counts(self) -> dict[str, int]:
        totals, packets = self.state.totals, int(self.state.devices.accounts["packets"].sum())
        counted = {name: int(getattr(totals, name)) for name in ("linked", "candidates", "granted")}
        return {"packets": packets, **counted}

    def column(self, name: str) -> Array:
        """Return a view of one column of the candidate table."""
        return np.asarray(getattr(self.state.table, name)[: self.state.run.candidates])

    def candidates(self) -> dict[str, Array]:
        columns: dict[str, Array] = {
            name: self.column(name).astype(np.int32) for name in WHOLE_COLUMNS
        }
        columns |= {name: self.column(name).copy() for name in REAL_COLUMNS}
        columns["age_s"] = np.empty(len(columns["device"]))
        buffers.write_ages_s(self.state, columns["age_s"])
        return columns

    def grants(self) -> dict[str, Array]:
        grants = self.state.grants[: self.state.run.grants]
        columns = {name: grants[name].copy() for name in grant_columns(self.scenario)[1:]}
        return {"device": grants["sender"].copy(), **columns}

    def places(self, stride: int = 1) -> dict[str, Array]:
        return own_link.places(self.scenario, self.state.devices.position_km[:, ::stride])
