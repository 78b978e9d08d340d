"""The stage that lets a user's function set each device's loss, or its MCS."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.schedulers.checks import whole_numbers
from leo_nbiot_env.standard import MAX_MCS
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world import candidates, chance, earth
from leo_nbiot_env.world.link.adaptation import SAG_PER_KM2

LinkFunction: TypeAlias = Callable[
    [dict[str, Array], np.random.Generator], ArrayLike | Mapping[str, ArrayLike]
]
_MOST_GAIN_DB = -100


def _ring_snr_db(scenario: Scenario, inward: Array, mcs: Array) -> Array:
    """The rings have no SNR. This one rises through each ring from its MCS's need to the next."""
    required = np.array(scenario.link.required_snr_db)
    steps = np.diff(required, append=2 * required[-1] - required[-2])
    within = np.clip((MAX_MCS + 1) * inward - mcs, 0, 0.999)
    return np.asarray(required[mcs] + within * steps[mcs])


def in_beam(scenario: Scenario, state: State) -> dict[str, Array]:
    """What a link function is told of every device in the beam, with data or without."""
    run, table, count = state.run, state.table, int(state.run.candidates)
    device, mcs = table.device[:count].astype(np.int64), table.mcs[:count].astype(np.int64)
    along, across = table.along_km[:count].astype(float), table.across_km[:count].astype(float)
    offset_km = np.hypot(along, across)
    if scenario.strip:
        below_km = scenario.strip.altitude_km + offset_km**2 * SAG_PER_KM2
        orbit_km, satellite = EARTH_RADIUS_KM + scenario.strip.altitude_km, 0
    else:
        visit, below_km = state.visits[run.step], table.below_km[:count].astype(float)
        orbit_km, satellite = float(np.linalg.norm(visit.position_km)), visit.satellite
    off_nadir = np.arctan2(offset_km, below_km)
    elevation = np.pi / 2 - off_nadir - np.arctan2(offset_km, orbit_km - below_km)
    if scenario.link_model == "budget":
        snr_db = 10 * np.log10(table.snr[:count].astype(float))
    else:
        outward = (offset_km / run.radius_km) ** (1 + state.link.equal_area_rings)
        snr_db = _ring_snr_db(scenario, 1 - outward, mcs)
    return {
        "device": device,
        "mcs": mcs,
        "snr_db": snr_db,
        "elevation_deg": np.degrees(elevation),
        "slant_range_km": np.hypot(offset_km, below_km),
        "off_nadir_deg": np.degrees(off_nadir),
        "ahead_km": along,
        "time_s": np.full(count, run.now_s),
        "satellite": np.full(count, satellite),
        **places(scenario, state.devices.position_km[:, device]),
    }


def places(scenario: Scenario, position_km: Array) -> dict[str, Array]:
    """Devices' coordinates: horizontal first, as a map would plot them."""
    if scenario.strip:
        return {"along_km": position_km[0].copy(), "across_km": position_km[1].copy()}
    latitude, longitude = earth.degrees(position_km)
    return {"longitude_deg": longitude, "latitude_deg": latitude}


def _checked(returned: Any, count: int) -> Array:
    mcs = whole_numbers("the MCS that the link function returns", returned, -1, MAX_MCS)
    if len(mcs) != count:
        raise InputError(f"the link function returned {len(mcs)} MCS for {count} devices")
    return mcs


def _checked_loss_db(returned: Mapping[str, ArrayLike], count: int) -> Array:
    if set(returned) != {"loss_db"}:
        raise InputError(
            f'the link function returned the keys {list(returned)}: return {{"loss_db": ...}}'
        )
    loss_db = np.asarray(returned["loss_db"])
    if loss_db.dtype.kind not in "iuf" or not (loss_db >= _MOST_GAIN_DB).all():
        raise InputError(
            f"the loss_db that the link function returns must be numbers of {_MOST_GAIN_DB} or more"
        )
    if loss_db.shape not in ((), (count,)):
        raise InputError(
            f"the link function returned a loss_db of shape {loss_db.shape} for {count} devices"
        )
    return loss_db.astype(float)


def mcs_at(state: State, snr: Array) -> Array:
    """The highest that these linear SNRs carry without repetitions, or -1."""
    return np.searchsorted(state.link.required_snr, snr, "right") - 1


def _set_mcs(state: State, mcs: Array) -> None:
    table, count = state.table, len(mcs)
    changed = np.flatnonzero(mcs != table.mcs[:count])  # these only just carry their new MCS
    table.snr[changed] = state.link.required_snr[mcs[changed]]
    table.mcs[:count], table.best_mcs[:count] = mcs, np.maximum(table.best_mcs[:count], mcs)


def _add_loss(scenario: Scenario, state: State, snr_db: Array, loss_db: Array) -> None:
    table, count = state.table, len(snr_db)
    if scenario.link_model != "budget":
        _set_mcs(
            state, np.searchsorted(scenario.link.required_snr_db, snr_db - loss_db, "right") - 1
        )
        return
    snr, gain = table.snr[:count], (10 ** (-loss_db / 10)).astype(np.float32)
    snr *= gain
    mcs = np.where(snr >= state.link.least_snr, np.maximum(mcs_at(state, snr), 0), -1)
    table.mcs[:count] = mcs
    table.best_mcs[:count] = np.maximum(mcs_at(state, table.best_snr[:count] * gain), mcs)


@stage
def _keep_those_with_data(state: State) -> None:
    """And number the Doppler groups on orbits as if the others had never been listed."""
    run, table = state.run, state.table
    for row in range(run.candidates):
        table.admitted[row] = state.devices.buffer_bits[table.device[row]] > 0
    candidates.keep_flagged(state)
    if state.settings.orbital:
        rearmost = table.group[0]
        for row in range(run.candidates):
            table.group[row] -= rearmost
        run.groups = table.group[run.candidates - 1] + 1 if run.candidates else 1


def adapt(scenario: Scenario, function: LinkFunction | None) -> list[Stage]:
    """After the built-in link. It needs every device in the beam listed, so that what the function
    draws does not depend on what an agent has served."""

    def ask(state: State) -> None:
        assert function
        run, count, seen = state.run, int(state.run.candidates), in_beam(scenario, state)
        snr_db = seen["snr_db"].copy()  # the function may write to what it is given
        returned = function(seen, chance.generator(run.seed, chance.LINK, run.step))
        if isinstance(returned, Mapping):
            _add_loss(scenario, state, snr_db, _checked_loss_db(returned, count))
        else:
            _set_mcs(state, _checked(returned, count))

    return [ask, _keep_those_with_data] if function else []
