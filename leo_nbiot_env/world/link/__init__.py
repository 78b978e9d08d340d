"""How well a device is heard: the `budget`, link `adaptation`, and the `formats` of its blocks."""

from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import Stage
from leo_nbiot_env.world.link import adaptation, own_link
from leo_nbiot_env.world.link.own_link import LinkFunction


def adapt(scenario: Scenario, function: LinkFunction | None = None) -> list[Stage]:
    """Fill in each listed device's link, by the built-in model and then by a user's function."""
    return [*adaptation.adapt(scenario), *own_link.adapt(scenario, function)]
