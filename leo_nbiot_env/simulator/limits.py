"""What limited a run's service, as far as its own counts prove it.

A jam in one place shows in others too, so counts cannot say what would help. `leo-nbiot size`
measures that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.simulator import arrivals, lateness, unreachable
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.world.traffic import buffers

POOR_SHARE = 0.9  # of the data delivered
_NOTABLE = 0.2  # of the data that was not, or of the chances that were missed
_JAMMED = 0.5  # of the chances
_NOTABLE_LOSS_DB = 3.0
_ADVICE = "The command leo-nbiot size measures what would help"


class _Unsent(NamedTuple):
    """The bits that no satellite has received, by what became of them."""

    all: int
    hopeless: int  # of devices that can never get through
    unreached: int  # of the others that no beam reached in this run
    late: int  # of the rest, born after their last pass
    expired: int  # at least so many were dropped before a pass came

    @property
    def failed(self) -> int:
        """It had a pass, and did not get through."""
        return self.all - sum(self[1:])


def _unsent(simulator: Simulator) -> _Unsent:
    """Late data is known only at the end."""
    state, mission = simulator.state, simulator.world.mission
    totals, settings, bits = state.totals, state.settings, state.devices.accounts["generated_bits"]
    generated, is_hopeless = int(bits.sum()), unreachable.devices(simulator)
    hopeless, unreached = int(bits[is_hopeless].sum()), 0
    late = min(generated - totals.met_bits, generated - hopeless)
    if mission:
        unreached = int(bits[~mission.reached & ~is_hopeless].sum())
        last_s = settings.head_start_s + mission.coverage.sightings["last_slot"] * settings.slot_s
        last_s = np.repeat(last_s, mission.site_devices)
        late = buffers.bits_born_after(
            state, np.where(mission.reached & ~is_hopeless, last_s, np.inf)
        )
    late = int(late * state.outcome.ended)
    expired = max(0, int(totals.dropped_unseen_bits) - hopeless - unreached - late)
    return _Unsent(
        generated - int(totals.level_sent_bits.sum()), hopeless, unreached, late, expired
    )


def _of_the_unreachable(simulator: Simulator) -> Iterator[str]:
    for cause, some in unreachable.causes(simulator).items():
        yield cause.format(f"{some.sum():,} of {len(some):,} devices")


def _of_own_losses(simulator: Simulator, notable_bits: float) -> Iterator[str]:
    """Where the devices with such a loss could get through, but do far worse than any others."""
    accounts, loss_db = simulator.state.devices.accounts, unreachable.own_loss_db(simulator)
    is_lossy = (loss_db >= _NOTABLE_LOSS_DB) & ~unreachable.devices(simulator)
    (sent, generated), (others_sent, others_generated) = (
        (accounts["sent_bits"][some].sum(), accounts["generated_bits"][some].sum())
        for some in (is_lossy, loss_db < _NOTABLE_LOSS_DB)
    )
    others = others_sent / others_generated if others_generated else 1.0
    if generated - sent >= notable_bits and sent < _JAMMED * others * generated:
        mean_db = loss_db[is_lossy].mean()
        beside = f", where the others sent {others:.0%}" * bool(others_generated)
        yield (
            f"Their sites' own loss: {is_lossy.sum():,} devices lose {mean_db:.0f} dB on average, "
            f"and sent {sent / generated:.0%} of their data{beside}"
        )


def _of_coverage(simulator: Simulator, data: _Unsent) -> Iterator[str]:
    totals, mission = simulator.state.totals, simulator.world.mission
    notable_bits = _NOTABLE * data.all
    if mission and mission.unreached and data.unreached >= notable_bits:
        count, cause = (~mission.reached).sum(), mission.unreached.cause(mission.scenario)
        yield f"Coverage: {count:,} of {len(mission.level):,} devices are never reached, as {cause}"
    if data.late >= notable_bits:
        share = math.floor(100 * data.late / data.all)
        missing = "unsent" if simulator.scenario.has_stations else "undelivered"
        yield f"No pass: {share}% of the {missing} data came after the last pass over its device"
    if data.expired >= notable_bits:
        share = math.floor(100 * data.expired / totals.level_generated_bits.sum())
        yield f"Drops: {share}% of the data could not wait for a pass"
    is_shut_out = simulator.state.cell.totals.held_phases > 0  # which also counts as no link
    in_beam = totals.unlinked + totals.linked
    if totals.unlinked >= _NOTABLE * in_beam > 0 and not (mission or is_shut_out):
        share = round(100 * totals.unlinked / in_beam)
        yield f"The link does not close for {share}% of the devices in the beam"


def _of_the_cell(simulator: Simulator) -> Iterator[str]:
    state, phases = simulator.state, max(simulator.state.run.step, 1)
    counted = state.cell.totals
    attempts = counted.attempts
    budget = state.downlink.budget
    detected = counted.successes + counted.unanswered
    spent = budget.total_spent / phases / max(budget.each_phase, 1)
    if (unanswered := counted.unanswered / max(detected, 1)) >= _NOTABLE:
        no_rar = f"{unanswered:.0%} of the detected preambles got no RAR"
        busy = f"The downlink: {spent:.0%} of its subframes were spent, and {no_rar}"
        yield busy if spent >= _NOTABLE else no_rar
    if (missed := counted.missed / max(detected + counted.missed, 1)) >= _NOTABLE:
        yield f"Missed preambles: {missed:.0%} of those that were alone were not detected"
    if (collided := (attempts - detected - counted.missed) / max(attempts, 1)) > _JAMMED:
        yield f"Collisions: {collided:.0%} of {attempts:,} preambles collided"
    if (held := counted.held_phases / phases) >= _NOTABLE:
        yield f"Barring or Qrxlevmin held devices back in {held:.0%} of the phases"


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
            yield f"Scheduling: {share}, mostly while the grid was under half full"
    if totals.cut_when_idle >= _NOTABLE * totals.granted > 0:
        several = simulator.scenario.radio.several_blocks
        yield (
            f"{'One tone for each device' if several else 'One block for each device and phase'}: "
            f"{totals.cut_when_idle / totals.granted:.0%} of the grants left data behind "
            "while the grid was under half full"
        )
    if totals.lost_blocks >= _NOTABLE * totals.blocks > 0:
        yield f"Block errors: {totals.lost_blocks / totals.blocks:.0%} of the blocks were lost"


def limits(simulator: Simulator) -> list[str]:
    """A sentence for each finding.

    If POOR_SHARE of the data arrived and, on a mission, the target in time is met, there are only
    those on devices that can never get through.
    """
    scenario, totals = simulator.scenario, simulator.state.totals
    generated = totals.level_generated_bits.sum()
    delivered = arrivals.fates(simulator).delivered.sum()
    in_time = arrivals.in_time_share(simulator) if scenario.orbits else np.nan
    is_poor = delivered < POOR_SHARE * generated
    is_late = in_time < scenario.service.target_in_time_share
    if not (is_poor or is_late):
        return [*_of_the_unreachable(simulator)]
    data, notable_bits = _unsent(simulator), _NOTABLE * max(generated - delivered, 1)
    waits = lateness.of_the_late(simulator) if is_late else None
    found = [
        *_of_the_unreachable(simulator),
        *_of_own_losses(simulator, notable_bits),
    ]
    if data.failed >= notable_bits or (waits and waits.to_get_through >= _NOTABLE * sum(waits)):
        found += [*_of_the_cell(simulator), *_of_scheduling(simulator)]
    if is_poor and data.all >= notable_bits:
        found += _of_coverage(simulator, data)
    if is_poor and scenario.has_stations:
        found += lateness.of_the_store(simulator, notable_bits)
    if is_late:
        found.append(lateness.in_words(simulator, in_time, waits))
    return (found or ["No single cause stands out"]) + [_ADVICE] * bool(scenario.orbits)
