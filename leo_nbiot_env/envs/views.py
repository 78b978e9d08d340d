"""What a user can read of a running env, beyond its observation."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator import Simulator, arrivals, by_site, measures
from leo_nbiot_env.simulator.limits import limits
from leo_nbiot_env.simulator.objectives import episode_return


class EpisodeViews:
    """Every env has these methods, on `env.unwrapped`. None of them changes the episode."""

    parts: Parts
    simulator: Simulator
    # These are of the episode that is running, or that ended last.
    episode_config: Config
    episode_seed: int | None  # None if its reset had none, and so drew on from the last episode
    episode_number: int

    @property
    def info_keys(self) -> tuple[str, ...]:
        """`info` holds these keys in every step."""
        return self.episode_config.kpi_keys

    @property
    def mission(self) -> Scenario:
        """This episode simulates this scenario, which with `[draw]` is the mission that it drew.

        A drawn mission's name ends in the seed on which it gives this very episode.
        """
        return self.simulator.scenario

    @property
    def episode_steps(self) -> int:
        """An episode has this many steps."""
        return self.parts.step.count

    @property
    def steps_taken(self) -> int:
        """This episode has had this many steps."""
        return self.parts.step.taken

    @property
    def phases_done(self) -> int:
        """This is `steps_taken`, except where a step is more than a phase."""
        return int(self.simulator.state.run.step)

    @property
    def reward_sum(self) -> float:
        """The episode's rewards so far have this sum. It is the return, unless those are shaped."""
        return float(self.simulator.state.outcome.reward_sum)

    @property
    def time_s(self) -> float:
        """The phase that awaits an action starts this many seconds after the traffic did.

        Once the episode has ended, it is the time of that end.
        """
        return self.parts.step.time_s

    @property
    def satellite(self) -> int:
        """This is the number of that phase's satellite, from 0 in the order of the orbit file.

        The strip has only satellite 0. Once the episode has ended, it is that of the last phase.
        """
        return self.parts.step.satellite

    @property
    def satellite_count(self) -> int:
        return self.simulator.world.satellites

    @property
    def candidate_count(self) -> int:
        """That phase has this many candidates."""
        return int(self.simulator.state.run["candidates"])  # type: ignore[index]

    def last_phase(self) -> dict[str, float]:
        """Return the last phase's time, satellite, candidates, grants, bits and `grid_use`."""
        return self.simulator.last_phase()

    def counts(self) -> dict[str, int]:
        """Count the `packets` so far, and the `candidates` and those `granted` in each phase.

        `linked` counts the devices with data and a link, where some may fail to be candidates.
        """
        return self.simulator.counts()

    def scores(self) -> dict[str, float]:
        """Return the KPIs so far, and as `return` the sum of the objective's plain rewards."""
        state, config = self.simulator.state, self.episode_config
        scores = {key: float(getattr(state.outcome, key)) for key in config.kpi_keys}
        if config.objective == "service":
            return {**scores, "return": float(np.dot(config.preference, state.run.potential))}
        full_return = episode_return(scores, config.preference, self.mission.radio.beam_width)
        return {**scores, "return": self.phases_done / self.simulator.steps * full_return}

    def candidates(self) -> dict[str, Array]:
        """Return the candidates that await an action, in the columns of Allocation-v0's table.

        `age_s` is how long each candidate's oldest packet has waited.
        """
        return self.simulator.candidates()

    def grants(self) -> dict[str, Array]:
        """List the last phase's `device`, `group`, `subcarrier`, `start`, `subframes`, `mcs` and
        delivered `bits`. `start` is in subframes, from the start of the time for data. A lost
        block has 0 bits. A scenario with repetitions adds the column `repetitions`."""
        return self.simulator.grants()

    def measures(self) -> dict[str, float]:
        """Return delay, drops, grid use and the other measures. This reads the whole fleet."""
        return measures.measures(self.simulator)

    def limits(self) -> list[str]:
        """If too little data arrived, or did so in time, say what the run's counts show."""
        return limits(self.simulator)

    def device_table(self) -> dict[str, Array]:
        """List each device's place, coverage level, and bits generated, sent, dropped and buffered.

        With `[energy]`, also its `energy_j`, the parts of that by state, and `battery_years`. Where
        delays are tracked, also its `delivered_packets` and their `delay_mean_s`, or 0 for none,
        and the `in_time_packets` among the `judged_packets`, which give `in_time_share`. With
        stations, also its `delivered_bits`.
        """
        return measures.device_table(self.simulator)

    def delay_curve(self) -> tuple[Array, Array] | None:
        """On orbits with tracked delays, return delays and the share that arrived within each."""
        simulator = self.simulator
        return arrivals.arrived_within(simulator) if arrivals.has_journeys(simulator) else None

    def site_table(self, named: bool = True) -> dict[str, Array]:
        """On orbits, list each site's `name`, place and measures, in the order of its file."""
        return (by_site.named_site_table if named else by_site.site_table)(self.simulator)

    def class_table(self) -> dict[str, Array]:
        """List the measures of `site_table` for each `class` of the fleet file, if that has any."""
        return by_site.class_table(self.simulator)

    def station_table(self) -> dict[str, Array]:
        """List each station's `name`, place and contacts, and its `landed_share` of the packets."""
        return arrivals.station_table(self.simulator)

    def packet_table(self, unsent: bool = False) -> dict[str, Array]:
        """On orbits with tracked delays, list the packets that have been sent whole.

        Each has its `device`, `bits`, `born_s`, `sent_s` and `arrival_s`, which is NaN while it is
        on board, and if it passed its deadline there. `unsent` adds those still in a device.
        """
        return arrivals.packet_table(self.simulator, unsent)
