"""What limits a run's service, from the run's own counts.

A cause is to be named only if removing it would gain, and with no more data than that would gain.
Data passes several narrows in a row, and a jam at one shows at the others too. So of those only
the tightest is named.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator import arrivals, lateness
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.world.access import connects, downlink
from leo_nbiot_env.world.link import budget, losses
from leo_nbiot_env.world.traffic import buffers

POOR_SHARE = 0.9  # of the data delivered, or of the packets in time
_NOTABLE = 0.2  # of the data that was not, or of the chances that were missed
_JAMMED = 0.5  # of the chances
_FIXED_BARS = ("barring", "barred_classes", "barred_coverage_classes", "least_power_dbm")


class _Balance(NamedTuple):
    """What became of the data, in bits."""

    generated: int
    sent: int
    unreached: int  # of devices that no beam reaches
    late: int  # of the others, born after their last pass
    expired: int  # of the rest, at least so many were dropped before a pass came
    lossy: int  # the part of `unreached` that is due to the devices' drawn losses

    @property
    def missing(self) -> int:
        return self.generated - self.sent

    @property
    def failed(self) -> int:
        """It had a pass, and did not get through."""
        return self.missing - self.unreached - self.late - self.expired

    @property
    def success(self) -> float:
        """Of the data that had a pass. Further passes would do no better for the rest."""
        return self.sent / (self.sent + self.failed) if self.sent + self.failed > 0 else 1.0


def _is_too_lossy(simulator: Simulator) -> Array:
    """Whether a device on orbits is without a link only for the loss that was drawn for it."""
    scenario, state, mission = simulator.scenario, simulator.state, simulator.world.mission
    assert mission
    if not scenario.link.site_loss_std_db:
        return np.zeros(len(mission.level), bool)
    best = losses.after_drawn_loss(scenario, state, mission.best_snr) * state.link.shadow_gain[-1]
    return np.asarray(mission.reached & (best < state.link.least_snr))


def _balance(simulator: Simulator) -> _Balance:
    """Late data is known only at the end."""
    state, mission = simulator.state, simulator.world.mission
    totals, settings = state.totals, state.settings
    generated, sent = int(totals.level_generated_bits.sum()), int(totals.level_sent_bits.sum())
    unreached, lossy, late = 0, 0, generated - totals.met_bits
    if mission:
        bits, is_lossy = state.devices.accounts["generated_bits"], _is_too_lossy(simulator)
        reached = mission.reached & ~is_lossy
        unreached, lossy = int(bits[~reached].sum()), int(bits[is_lossy].sum())
        last_s = settings.head_start_s + mission.coverage.sightings["last_slot"] * settings.slot_s
        last_s = np.where(reached, np.repeat(last_s, mission.site_devices), np.inf)
        late = buffers.bits_born_after(state, last_s)
    late = int(late * state.outcome.ended)
    expired = max(0, int(totals.dropped_unseen_bits) - unreached - late)
    return _Balance(generated, sent, unreached, late, expired, lossy)


def _of_coverage(simulator: Simulator, data: _Balance) -> Iterator[str]:
    totals, mission = simulator.state.totals, simulator.world.mission
    notable_bits = _NOTABLE * data.missing
    if data.lossy * data.success >= notable_bits:
        yield (
            f"Lasting losses: {_is_too_lossy(simulator).sum():,} devices have no link in any pass, "
            "for the loss that link.site_loss_std_db drew for them"
        )
    unseen_bits = (data.unreached - data.lossy) * data.success
    if mission and mission.unreached and unseen_bits >= notable_bits:
        count, cause = (~mission.reached).sum(), mission.unreached.cause(mission.scenario)
        yield f"Coverage: {count:,} of {len(mission.level):,} devices are never reached, as {cause}"
    if data.late * data.success >= notable_bits:
        share = math.floor(100 * data.late * data.success / data.missing)
        missing = "unsent" if simulator.scenario.has_stations else "undelivered"
        yield (
            f"No pass: {share}% of the {missing} data came after the last pass over its device, "
            "and would have got through on another"
        )
    if data.expired * data.success >= notable_bits:
        share = math.floor(100 * data.expired * data.success / data.generated)
        yield f"Drops: {share}% of the data could not wait for a pass"
    is_shut_out = simulator.state.cell.totals.held_phases > 0  # which also counts as no link
    if totals.unlinked >= _NOTABLE * (totals.unlinked + totals.linked) > 0 and not (
        mission or is_shut_out
    ):
        share = round(100 * totals.unlinked / (totals.unlinked + totals.linked))
        yield f"The link does not close for {share}% of the devices in the beam"


def _best_snr_db(simulator: Simulator) -> Array:
    """For each device that a beam reaches, or on the strip for the best placed."""
    scenario, mission = simulator.scenario, simulator.world.mission
    if not mission or scenario.link_model != "budget":
        nadir_db = budget.snr_range_db(scenario, simulator.world.altitude_km)[1]
        return np.array([nadir_db + budget.best_luck_db(scenario)])
    luck_db = budget.shadowing_db(scenario.link.shadowing_std_db)[-1]
    best = losses.after_drawn_loss(scenario, simulator.state, mission.best_snr)
    return np.asarray(10 * np.log10(best[best > 0].astype(float)) + luck_db)


def _of_the_impossible(simulator: Simulator) -> Iterator[str]:
    """Settings under which some devices can never connect, however little the load."""
    scenario, state = simulator.scenario, simulator.state
    least_dbm = state.cell.configured.least_dbm if scenario.has_standard_access else -math.inf
    if least_dbm == -math.inf and not scenario.downlink:
        return
    best_db = _best_snr_db(simulator)
    best_dbm = best_db + budget.received_dbm_at_0_db(scenario)
    most_error = max(1.0, state.cell.settings.bias[-1] * state.cell.settings.noise[-1])
    if (share := np.mean(best_dbm + 10 * math.log10(most_error) < least_dbm)) >= _NOTABLE:
        who = (
            "no device ever receives" if share == 1 else f"{share:.0%} of the devices never receive"
        )
        yield (
            f"The least power: {who} the {least_dbm:g} dBm of access.least_power_dbm. The most "
            f"that any receives is {best_dbm.max():.1f}"
        )
    if scenario.downlink:
        prices = downlink.to_get_through(scenario, state.downlink, best_db)
        if (share := np.mean(prices > state.downlink.budget.each_phase)) >= _NOTABLE:
            who = "devices" if share == 1 else f"{share:.0%} of the devices"
            yield (
                f"The downlink: {who} cannot decode the downlink within a phase, even at their "
                "best. Check downlink.noise_figure_db, downlink.subframes_per_s and "
                "link.eirp_dbw_per_mhz"
            )


def _of_access(simulator: Simulator) -> Iterator[str]:
    totals, contention = simulator.state.totals, simulator.state.access.totals
    attempts = contention.attempts
    waits = totals.linked  # phases in which a device had data and a link, but no connection
    if connects(simulator.scenario):
        waits -= totals.candidates - contention.successes
    controlled = simulator.scenario.access and simulator.scenario.access.load_control
    if controlled and totals.granted < (1 - _NOTABLE) * totals.candidates:
        return  # more got through than could be served
    if attempts and (collided := 1 - contention.successes / attempts) > 0.5:
        gave_up = f", and devices gave up {contention.given_up:,} times" * bool(contention.given_up)
        remedies = "access.barring, access.backoff_s or " * (not controlled)
        yield (
            f"Collisions: {collided:.1%} of {attempts:,} access attempts failed{gave_up}. Raise "
            f"{remedies}access.opportunities"
        )
    elif simulator.scenario.access and attempts < _NOTABLE * waits:
        yield (
            f"Barring and back-off: a device with data and a link tried in only "
            f"{attempts / waits:.1%} of its phases"
        )


def _of_the_cell(simulator: Simulator) -> Iterator[str]:
    """`_of_access` under the standard model, from the likeliest cause on."""
    state, access = simulator.state, simulator.scenario.access
    answers, contention, books = state.cell.totals, state.access.totals, state.downlink.budget
    heard, phases = contention.successes + answers.unanswered, max(state.run.step, 1)
    spent, unanswered = (
        books.total_spent / phases / max(books.each_phase, 1),
        answers.unanswered / max(heard, 1),
    )
    missed = answers.missed / max(heard + answers.missed, 1)
    collided = (contention.attempts - heard - answers.missed) / max(contention.attempts, 1)
    held = "barring or the least power held devices back"
    held += f" in {answers.held_phases / phases:.0%} of the phases"
    for_that = f". For that, {held}" * bool(answers.held_phases)
    sentences = {
        "downlink": f"The downlink: {spent:.0%} of its subframes were spent, and {unanswered:.0%} "
        f"of the preambles that were heard got no response{for_that}",
        "missed": f"Missed preambles: {missed:.0%} of those that were alone were too weak to be "
        "detected. Give their class more repetitions",
        "collided": f"Collisions: {collided:.0%} of {contention.attempts:,} preambles collided. "
        "Bar more, lengthen access.backoff_s or shorten access.period_ms",
        "held": held.capitalize(),
    }
    assert access
    is_control = access.load_control and not access.changed(*_FIXED_BARS)  # which answers a jam
    is_holding = answers.held_phases >= _NOTABLE * phases and not is_control
    signs = (
        ("downlink", unanswered >= _JAMMED),
        ("missed", missed >= _JAMMED),
        ("downlink", unanswered >= _NOTABLE),
        ("collided", collided > _JAMMED),
        ("held", is_holding),
        ("downlink", answers.held_for_downlink >= _NOTABLE * phases),
        ("missed", missed >= _NOTABLE),
    )
    yield from (sentences[cause] for cause, shows in signs if shows)


def _of_scheduling(simulator: Simulator) -> Iterator[str]:
    totals = simulator.state.totals
    refused = totals.candidates - totals.granted
    if refused >= _NOTABLE * totals.candidates > 0:
        share = f"{refused / totals.candidates:.0%} of the requests got no grant"
        if simulator.state.downlink.budget.refused_grants >= refused / 2:
            yield f"The downlink: {share}, mostly when its subframes were used up"
        elif totals.refused_at_limit >= refused / 2:
            yield f"The control channel: {share}, mostly when radio.grants_per_s had none to spare"
        elif totals.refused_at_limit + totals.refused_when_full >= refused / 2:
            yield f"A full grid: {share}"
        else:
            yield (
                f"Scheduling: {share}, mostly while the grid was under half full. The agent held "
                "them back, or their Doppler group's time was shorter than their grant"
            )
    if totals.cut_when_idle >= _NOTABLE * totals.granted > 0:
        several = simulator.scenario.radio.several_blocks
        yield (
            f"{'One tone for each device' if several else 'One block for each device and phase'}: "
            f"{totals.cut_when_idle / totals.granted:.0%} of the grants left data behind "
            "while the grid was under half full"
        )
    if totals.lost_blocks >= _NOTABLE * totals.blocks > 0:
        yield f"Block errors: {totals.lost_blocks / totals.blocks:.0%} of the blocks were lost"


def _tightest(simulator: Simulator) -> list[str]:
    """Where grants are jammed, letting more devices in would gain nothing."""
    totals = simulator.state.totals
    of_access = _of_the_cell if simulator.scenario.has_standard_access else _of_access
    before, after = list(of_access(simulator)), list(_of_scheduling(simulator))
    is_jammed = totals.granted <= (1 - _JAMMED) * totals.candidates
    return (after + before if is_jammed else before + after)[:1]


def _of_the_unsent(simulator: Simulator) -> list[str]:
    data, found = _balance(simulator), list[str]()
    surely_failed = data.failed + data.expired - simulator.state.totals.dropped_unseen_bits
    if surely_failed >= _NOTABLE * data.missing:
        found = list(_of_the_impossible(simulator)) or _tightest(simulator)
    return [*found, *_of_coverage(simulator, data)]


def _of_the_undelivered(simulator: Simulator) -> list[str]:
    totals, delivered = simulator.state.totals, arrivals.fates(simulator).delivered.sum()
    generated, found = totals.level_generated_bits.sum(), []
    if delivered >= POOR_SHARE * generated:
        return []
    notable_bits = _NOTABLE * (generated - delivered)
    if generated - totals.level_sent_bits.sum() >= notable_bits:
        found += _of_the_unsent(simulator)
    if simulator.scenario.has_stations:
        found += lateness.of_the_store(simulator, notable_bits)
    return found or ["No single cause stands out"]


def limits(simulator: Simulator) -> list[str]:
    """A sentence for each cause, or none if POOR_SHARE arrived, and on a mission did so in time."""
    found = _of_the_undelivered(simulator)
    if simulator.world.mission and (share := arrivals.in_time_share(simulator)) < POOR_SHARE:
        found.append(lateness.of_lateness(simulator, share))
    return found
