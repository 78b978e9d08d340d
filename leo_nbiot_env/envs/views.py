"""What a user can read of a running env, beyond its observation."""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards.objectives import episode_return
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.whole_phase import WEIGHT_DECIMALS
from leo_nbiot_env.simulator import Simulator, arrivals, by_site, measures
from leo_nbiot_env.simulator.limits import limits


class Flown(NamedTuple):
    """What an episode was started with. Each reset makes a new one."""

    flight: Flight
    seed: int | None  # None if the reset had none, and so drew on from the last episode


class EpisodeViews:
    """Every env has these methods, on `env.unwrapped`. None of them changes the episode."""

    parts: Parts
    _simulator: Simulator
    _flown: Flown

    @property
    def flown(self) -> Flown:
        """What the episode that is running, or that ended last, was started with."""
        return self._flown

    @property
    def info_keys(self) -> tuple[str, ...]:
        """What `info` holds in every step."""
        return self._flown.flight.kpi_keys

    @property
    def mission(self) -> Scenario:
        """What this episode simulates: its scenario or, if that has `[draw]`, the mission it drew.

        A drawn mission's name ends in the seed on which it gives this very episode.
        """
        return self._simulator.scenario

    @property
    def episode_steps(self) -> int:
        """How many steps an episode has."""
        return self.parts.step.count

    @property
    def steps_taken(self) -> int:
        """How many of them this episode has had."""
        return self.parts.step.taken

    @property
    def phases_flown(self) -> int:
        """The same as `steps_taken`, except where a step is more than a phase."""
        return int(self._simulator.state.run.step)

    @property
    def rewards_paid(self) -> float:
        """The sum of the episode's rewards so far. It is the return, unless those are shaped."""
        return float(self._simulator.state.outcome.paid)

    @property
    def time_s(self) -> float:
        """When the phase that awaits an action starts, in seconds since traffic started.

        Once the episode has ended, it is the time of that end.
        """
        return self.parts.step.time_s

    @property
    def satellite(self) -> int:
        """The number of that phase's satellite, from 0 in the order of the orbit file.

        The strip has only satellite 0. Once the episode has ended, it is that of the last phase.
        """
        return self.parts.step.satellite

    @property
    def satellite_count(self) -> int:
        return self._simulator.world.satellites

    @property
    def candidate_count(self) -> int:
        """How many candidates that phase has."""
        return int(self._simulator.state.run["candidates"])  # type: ignore[index]

    def last_phase(self) -> dict[str, float]:
        """The last phase's `time_s`, `satellite`, `candidates`, `grants`, `bits` and `grid_use`."""
        return self._simulator.last_phase()

    def counts(self) -> dict[str, int]:
        """The episode's `packets` so far, and its `candidates` and those `granted`, phase by phase.

        `linked` counts the devices with data and a link, where some may fail to be candidates.
        """
        return self._simulator.counts()

    def scores(self) -> dict[str, float]:
        """The KPIs so far, and as `return` the sum of the objective's plain rewards."""
        state, flight = self._simulator.state, self._flown.flight
        scores = {key: float(getattr(state.outcome, key)) for key in flight.kpi_keys}
        if flight.objective == "service":
            return {**scores, "return": float(np.dot(flight.preference, state.run.potential))}
        full_return = episode_return(scores, flight.preference, self.mission.radio.beam_width)
        return {**scores, "return": self.phases_flown / self._simulator.steps * full_return}

    def schedule_settings(self) -> dict[str, Any]:
        """How the episode has been scheduled so far, as the columns of a result.

        `alpha`, `beta` and `gamma` are means over the phases in which the paper's profit counted,
        or NaN. `time_shares` is `"paper"`, or else `"marginal"` or `"own"`.
        """
        totals = self._simulator.state.totals
        means = np.round(totals.weight_sums / (totals.weighted_phases or np.nan), WEIGHT_DECIMALS)
        rule = self.parts.action.share_rule if totals.marginal_phases else "paper"
        return {**dict(zip(WEIGHT_NAMES, means.tolist(), strict=True)), "time_shares": rule}

    def candidates(self) -> dict[str, Array]:
        """The phase that awaits an action: the columns of Allocation-v0's table, in use only.

        `age_s` is how long each candidate's oldest packet has waited.
        """
        return self._simulator.candidates()

    def grants(self) -> dict[str, Array]:
        """The last phase's `device`, `group`, `subcarrier`, `start`, `subframes`, `mcs` and
        delivered `bits`. `start` is in subframes, from the start of the time for data. A lost
        block has 0 bits. A scenario with repetitions adds the column `repetitions`."""
        return self._simulator.grants()

    def measures(self) -> dict[str, float]:
        """Delay, drops, devices never served and grid use so far. This reads the whole fleet."""
        return measures.measures(self._simulator)

    def limits(self) -> list[str]:
        """If too little data arrived, or did so in time: what the run's counts show, in words."""
        return limits(self._simulator)

    def device_table(self) -> dict[str, Array]:
        """Each device's place, coverage level, and bits generated, sent, dropped and buffered.

        With `[energy]`, also its `energy_j`, the parts of that by state, and `battery_years`. Where
        delays are tracked, also its `delivered_packets` and their `delay_mean_s`, or 0 for none,
        and the `in_time_packets` among the `judged_packets`, which give `in_time_share`. With
        stations, also its `delivered_bits`.
        """
        return measures.device_table(self._simulator)

    def delay_curve(self) -> tuple[Array, Array] | None:
        """On orbits, where delays are tracked: delays, and the share that arrived within each."""
        simulator = self._simulator
        return arrivals.arrived_within(simulator) if arrivals.has_journeys(simulator) else None

    def site_table(self, named: bool = True) -> dict[str, Array]:
        """On orbits: each site's `name`, its place and its measures, in the order of its file."""
        from leo_nbiot_env.world.geometry import sites  # which imports the file readers

        table, mission = by_site.site_table(self._simulator), self._simulator.world.mission
        assert mission
        if not named:
            return table
        return {
            "name": sites.names(self._simulator.scenario, mission.site_rows, mission.fleet_file),
            **table,
        }

    def class_table(self) -> dict[str, Array]:
        """The measures of `site_table` for each `class` of the fleet file, if that has any."""
        return by_site.class_table(self._simulator)

    def station_table(self) -> dict[str, Array]:
        """Each station's `name`, place and contacts, and its `landed_share` of the packets."""
        return arrivals.station_table(self._simulator)

    def packet_table(self, unsent: bool = False) -> dict[str, Array]:
        """On orbits, where delays are tracked: the packets that have been sent whole.

        Each has its `device`, `bits`, `born_s`, `sent_s` and `arrival_s`, which is NaN while it is
        on board, and if it passed its deadline there. `unsent` adds those still in a device.
        """
        return arrivals.packet_table(self._simulator, unsent)
