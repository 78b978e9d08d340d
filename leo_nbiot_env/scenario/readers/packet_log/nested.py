"""Which list of a nested JSON file holds the packets."""

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.fields import is_within
from leo_nbiot_env.scenario.readers.packet_log import platforms
from leo_nbiot_env.scenario.readers.records import TOP, Outline, json_records
from leo_nbiot_env.scenario.readers.tables import Table
from leo_nbiot_env.scenario.sections import Traffic


def _level_of_packets(outline: Outline, settings: Traffic) -> str:
    """The list whose items have a size and a time, of their own or from around them."""
    times = outline.find(settings.time_column, lambda field: field.is_time)
    sizes = outline.find(settings.size_column, lambda field: field.holds_size)
    sizes = {} if settings.size_bytes else sizes
    levels = [one for one in sizes or times if any(is_within(one, outer) for outer in times)]
    if not levels and times and not settings.time_column:
        inner_list, path = next(iter(times.items()))
        raise InputError(
            f"its times are only in the list {inner_list!r}. If each item of that is a packet, or "
            f'one gateway\'s copy of it, set traffic.time_column = "{path}"'
        )
    outline.refuse_several(levels, sizes or times, f"traffic.{'size' if sizes else 'time'}_column")
    named = [
        outline.find(name, lambda _: False) for name in (settings.id_column, settings.time_column)
    ]
    inner = [one for found in named if len(found) == 1 for one in found]
    level = next(iter(levels or sizes), TOP)
    return max([level, *(one for one in inner if is_within(one, level))], key=len)


def from_json(text: str, traffic: Traffic | None = None) -> Table:
    outline = Outline(json_records(text), of_packets=True)
    settings = platforms.recognise(outline.level_of, traffic or Traffic()).settings
    level = _level_of_packets(outline, settings)
    timed = outline.find(None, lambda field: names.is_time(field.words))
    return outline.table(level, [other for other in timed if not is_within(other, level)])
