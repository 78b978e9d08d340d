"""What the paper's two simplifications cost: fixed time shares, and one tone."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario import Traffic
from leo_nbiot_env.schedulers import exact, paper_profits, schedule_phase
from leo_nbiot_env.standard import ONE_TONE_SNR_DB
from leo_nbiot_env.world.traffic.buffers import packet_size_quantiles
from leo_nbiot_experiments.bounds.multitone import Device, pack_2d, shapes_for
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.reproduce.study import PAPER_BEST, Study

SIZES = ((12, 2, 64), (24, 2, 96), (48, 2, 96))  # devices, Doppler groups, subframes
_EFFORT = 2.0


def instance(count: int, groups: int, seed: int) -> list[Device]:
    """Devices spread evenly over a round beam, each with one packet and the paper's profit."""
    rng = np.random.default_rng(seed)
    mcs = np.minimum(10, 11 * (1 - np.sqrt(rng.random(count)))).astype(int)
    bits = 8 * rng.choice(packet_size_quantiles(Traffic()), count).astype(int)
    profits = paper_profits(bits, mcs, rng.random(count), PAPER_BEST["throughput_kbps"])
    snr_db = np.array(ONE_TONE_SNR_DB)[mcs] + 0.5  # midway to the next MCS
    members = zip(
        profits.tolist(),
        bits,
        snr_db,
        np.sort(rng.integers(groups, size=count)).tolist(),
        strict=True,
    )
    return [Device(profit, shapes_for(held, snr), group) for profit, held, snr, group in members]


def _paper_strategy(devices: list[Device], subframes: int) -> tuple[float, dict[int, int]]:
    """The exact scheduler's profit under the paper's time shares, and those shares."""
    capacities = []

    def noting(profits: Array, weights: Array, capacity: int, subcarriers: int) -> Array:
        capacities.append(capacity)
        return exact(profits, weights, capacity, subcarriers)

    profits, groups = np.array([one.profit for one in devices]), [one.group for one in devices]
    lengths = [one.shapes[0].subframes for one in devices]
    schedule = schedule_phase(profits, lengths, groups, subframes, scheduler=noting)
    return float(profits[schedule >= 0].sum()), dict(
        zip(sorted(set(groups)), capacities, strict=True)
    )


def _solve(count: int, groups: int, subframes: int, seed: int) -> list[dict[str, Any]]:
    devices = instance(count, groups, seed)
    profit, shares = _paper_strategy(devices, subframes)
    one_tone = [device._replace(shapes=device.shapes[:1]) for device in devices]
    pack = partial(pack_2d, subframes=subframes, effort=_EFFORT)
    packings = {
        "free shares, one tone": pack(one_tone),
        "fixed shares, any tones": pack(devices, shares=shares),
        "free shares, any tones": pack(devices),
        "free shares, aligned tones": pack(devices, aligned=True),
    }
    return [
        {
            "devices": count,
            "subframes": subframes,
            "freedom": name,
            "seed": seed,
            "proved": packing.proved,
            "gain_share": packing.profit / profit - 1,
            "gain_bound_share": packing.bound / profit - 1,
        }
        for name, packing in packings.items()
    ]


def _picture(summary: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(1, len(SIZES), 2.8, sharey=True, sharex=True)
    for panel, ((devices, subframes), part) in zip(
        axes, summary.groupby(["devices", "subframes"]), strict=True
    ):
        gain, error = 100 * part["gain_share"], 100 * part["gain_share_ci95"]
        bars = panel.barh(part["freedom"], gain, xerr=error, color=figures.COLOURS[5])
        panel.bar_label(bars, fmt="%.1f", fontsize="small", padding=3)
        panel.margins(x=0.15)
        panel.set(
            title=f"{devices} devices, {subframes} subframes",
            xlabel="Profit gained over the paper (%)",
        )
    axes[0].invert_yaxis()
    return figure


def run(study: Study) -> None:
    seeds, rows = range(3 if study.quick else 20), []
    with progress_bar("Multi-tone knapsacks", len(SIZES) * len(seeds)) as advance:
        for size in SIZES:
            for seed in seeds:
                rows += study.remember(
                    ["multitone", size, seed, _EFFORT], partial(_solve, *size, seed)
                )
                advance(1)
    table, by = pd.DataFrame(rows), ["devices", "subframes", "freedom"]
    summary = summarise(table, by, ("gain_share", "gain_bound_share")).rename(
        columns={"seeds": "instances"}
    )
    summary["proved"] = table.groupby(by, sort=False)["proved"].sum().to_numpy()
    study.report.heading("What fixed time shares and one tone cost")
    study.report.text(
        "Gains are over the exact scheduler with the paper's time shares and one tone. Where an "
        "instance is not proved, its true gain lies between the gain and the gain bound."
    )
    study.figure(
        "multitone",
        partial(_picture, summary),
        "Equations 7-13 on small instances with two Doppler groups.",
    )
    study.report.table(summary, "multitone")
    study.report.data("multitone-instances", table)
