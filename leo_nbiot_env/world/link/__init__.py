"""How well a device is heard: the `budget`, link `adaptation`, and the `formats` of its blocks."""

from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import Stage
from leo_nbiot_env.world.link import adaptation, own_link
from leo_nbiot_env.world.link.own_link import LinkFunction


def adapt(scenario: Scenario, function: LinkFunction | None = None) -> list[Stage]:
    """Fill in each listed device's link, by the built-in model and then by a user's function."""
    if function is None:
        return adaptation.adapt(scenario)
    built_in = [*adaptation.adapt(scenario), *adaptation.foresee(scenario)]
    return [*built_in, *own_link.adapt(scenario, function)]


def foresee(scenario: Scenario, function: LinkFunction | None = None) -> list[Stage]:
    """The rest of the pass, for the few that are admitted. A function has needed it already."""
    return [] if function else adaptation.foresee(scenario)
