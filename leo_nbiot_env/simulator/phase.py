"""One data phase, as the list of its stages:

    geometry → traffic → link → access → candidates     `open_phase`
    profits                                             the env's action
    time shares                                         `share_by_profit`, `share_by_need`
    packing                                             `pack_phase`
    transmit                                            `close_phase`

Each stage is a function of the `State`. Which variant of it runs, such as the strip or an orbit,
is chosen by the function that is called here. An env adds its own stages, to read its action
and to write its reward and observation.
"""

from typing import NamedTuple

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers import Scheduler, packing
from leo_nbiot_env.schedulers.knapsack import exact, find_scheduler
from leo_nbiot_env.simulator import transmission
from leo_nbiot_env.standard import RU_SUBFRAMES
from leo_nbiot_env.state import Stage, kpis
from leo_nbiot_env.world import access, candidates, geometry, link, traffic
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.link import formats
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.outcome import energy, journeys, service
from leo_nbiot_env.world.traffic.packets import TrafficFunction

_MOST_LENGTHS, _MOST_UNITS = 17, 480


class Model(NamedTuple):
    """All that decides which stages run."""

    scenario: Scenario
    traffic: TrafficFunction | None = None
    link: LinkFunction | None = None
    track_delay: bool = False
    objective: str = "paper"

    @property
    def lists_packets(self) -> bool:
        return self.traffic is not None or self.scenario.traffic.lists_packets

    @property
    def follows_packets(self) -> bool:
        """A buffer that drops its oldest packets must follow them too, and so must a satellite."""
        needed = self.scenario.traffic.drops_packets or self.scenario.has_stations
        return self.track_delay or self.objective == "service" or needed


def write_kpis(model: Model) -> list[Stage]:
    of_service = [service.take_census, service.write_kpis] if model.objective == "service" else []
    return [*journeys.land(model.scenario), kpis.write_kpis, *of_service]


def open_phase(model: Model) -> list[Stage]:
    """Find the candidates, and the KPIs as they stand with the packets that have come."""
    scenario = model.scenario
    links_can_fail = model.link is not None or scenario.link_model == "budget"
    return [
        *geometry.aim(scenario),
        *access.after_aiming(scenario),
        *traffic.arrive(scenario, model.lists_packets),
        *access.after_arrivals(scenario),
        *geometry.locate(scenario),
        *link.adapt(scenario, model.link),
        *access.after_link(scenario),
        *energy.wake(scenario),
        *access.admit(scenario, links_can_fail),
        *link.foresee(scenario, model.link),
        candidates.take_reports,
        *formats.choose(scenario),
        *write_kpis(model),
    ]


def share_by_profit() -> list[Stage]:
    """Share the time among the groups as the paper does, by their sums of profits."""
    return [packing.claims_by_profit, packing.time_shares]


def share_by_need() -> list[Stage]:
    """Share the time among the groups by what their most profitable candidates need."""
    return [packing.claims_by_need, packing.time_shares]


def check_scheduler(scenario: Scenario, scheduler: str | Scheduler) -> None:
    """Refuse `exact` where repetitions make its search too long."""
    radio = scenario.radio
    if radio.max_repetitions == 1 or find_scheduler(scheduler) is not exact:
        return
    lengths = len(set(formats.menu(scenario)[1]["subframes"].tolist()))
    units = radio.phase_subframes // (RU_SUBFRAMES * radio.stretch)
    if lengths > _MOST_LENGTHS or units > _MOST_UNITS:
        raise InputError(
            f"exact proves its schedule for up to {_MOST_LENGTHS} lengths of grant in a phase of "
            f"up to {_MOST_UNITS} resource units, and this scenario has {lengths} and {units}: "
            "lower radio.max_repetitions or radio.phase_subframes, or use approximate"
        )


def pack_phase(scenario: Scenario, scheduler: str | Scheduler) -> list[Stage]:
    """Solve each Doppler group's multiple knapsack, and keep to what the downlink can grant."""
    limit = [packing.keep_to_limit] if scenario.radio.grants_per_s else []
    return [packing.packer(scheduler), *limit, *downlink.pay_for_grants(scenario)]


def close_phase(model: Model) -> list[Stage]:
    """Send the scheduled blocks."""
    scenario = model.scenario
    return [
        *transmission.transmit(scenario, model.follows_packets),
        *access.after_sending(scenario),
        *downlink.close_accounts(scenario),
        *energy.spend(scenario),
    ]


def close_episode(model: Model) -> list[Stage]:
    """In place of another phase: book the packets that no beam came for."""
    return [
        geometry.take_in_everyone,
        *traffic.arrive(model.scenario, model.lists_packets),
        *access.close_accounts(model.scenario),
        *energy.close_accounts(model.scenario),
        *write_kpis(model),
    ]
