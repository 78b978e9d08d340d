"""Tables as people read them: plain column names, sensible digits, and means ± intervals."""

from typing import Any

import pandas as pd

from leo_nbiot_env.wording import duration
from leo_nbiot_env.world.outcome.energy import STATES

LABELS = {
    "throughput_kbps": "Throughput of one beam (kbit/s)",
    "user_fairness": "User fairness",
    "coverage_fairness": "Coverage fairness",
    "latency_p50_s": "Median delay (s)",
    "latency_p95_s": "95th-percentile delay (s)",
    "latency_limit_s": "Longest delay that the run can tell (s)",
    "delay_median_s": "Median delay of what arrived (s)",
    "delay_p95_s": "95th percentile of what arrived (s)",
    "delivered_share": "Data delivered",
    "dropped_share": "Data lost",
    "waiting_share": "Data in a device or on board",
    "under_way_share": "Data still on its way",
    "unreachable_share": "Data that can never arrive",
    "landed_share": "Packets landed here",
    "contacts_per_day": "Contacts a day",
    "contact_mean_s": "Mean contact (s)",
    "min_elevation_deg": "Mask (°)",
    "in_time_share": "Packets in time",
    "ground_wait_median_s": "Median wait for a station (s)",
    "battery_years_p10": "Battery life, worst tenth (years)",
    "passes_per_day": "Passes a day",
    "pass_mean_s": "Mean pass (s)",
    "gap_mean_s": "Mean gap (s)",
    "gap_max_s": "Longest gap (s)",
    "latitude_deg": "Latitude",
    "longitude_deg": "Longitude",
    "never_served_share": "Devices never served",
    "padding_share": "Padding",
    "access_success_share": "Access success",
    "block_error_share": "Blocks lost",
    "battery_years_median": "Median battery life (years)",
    "alarms_in_time_share": "Alarms in time",
    "downlink_use": "Downlink use",
    "missed_preamble_share": "Preambles missed",
    **{f"energy_{name}_share": f"Energy: {name}" for name in STATES},
    "on_time_share": "On time, of all packets",
    "age_mean_s": "Mean age of information (s)",
    "gap_share": "Gap to the bound",
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "weights": "α β γ",
    "time_shares": "Time shares",
}
_UNITS = {"kbps": "kbit/s", "s": "s", "us": "µs"}


def label(column: str) -> str:
    if column in LABELS or "." in column:
        return LABELS.get(column, column)
    *words, last = column.removesuffix("_share").split("_")
    return " ".join([*words, f"({_UNITS[last]})" if last in _UNITS else last]).capitalize()


def is_duration(column: str) -> bool:
    """A measure in seconds. A setting's values stay as they were typed."""
    return column.endswith("_s") and not column.endswith("_per_s") and "." not in column


def _cell(column: str, value: Any) -> str:
    if value is None or value != value:
        return "–"
    if not isinstance(value, float) and not (isinstance(value, int) and is_duration(column)):
        return str(value)
    if column.endswith(("_share", "_use")):
        return f"{value:z.1%}"
    if is_duration(column):
        return duration(value)
    if column.startswith(("battery", "passes_per", "contacts_per")):
        return f"{value:,.1f}"
    if column.endswith(("kbps", "return", "gain", "lead", "_us", "profit", "utility")):
        return f"{value:z,.2f}"
    return (
        f"{value:z.3f}"
        if column.endswith(("fairness", "freshness", "efficiency", "hypervolume"))
        else f"{value:g}"
    )


def _text(column: str, value: Any, width: float, least: float) -> str:
    if least == least:
        return f"more than {_cell(column, least)}"
    return _cell(column, value) + (f" ± {_cell(column, width)}" if width == width else "")


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text. A `_ci95` or `_least` column is folded into the one that it is of."""
    shown, none = {}, [float("nan")] * len(table)
    for column in table.columns:
        if not column.endswith(("_ci95", "_least")):
            beside = (table.get(f"{column}_{name}", none) for name in ("ci95", "least"))
            name = label(column).removesuffix(" (s)") if is_duration(column) else label(column)
            shown[name] = [_text(column, *one) for one in zip(table[column], *beside, strict=True)]
    return pd.DataFrame(shown)
