"""The rules of access, clause by clause, and on several carriers."""

import numpy as np
import pytest

from cells import PLAIN, WEIGHTS, measured, mission, strip
from helpers import changed, play, started
from leo_nbiot_env.scenario.unused import cautions
from reference_cell import played_beside_the_reference

pytestmark = pytest.mark.filterwarnings("ignore")
CROWDED = {"passes": 1, "downlink__subframes_per_s": 150, "link__site_loss_std_db": 2}
OF_ALL = {"back-off", "no back-off", "BI alone", "next CE level"}
OF_ALL |= {"first preamble in a later phase"}
OF_COLLISIONS = {
    "failed contention resolution",
    "a RAR too weak for a second sender",
    "a shared RAR",
}


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        (
            {"access": {"t300_s": 10, "detection_snr_db": 2}, "link__shadowing_std_db": 2},
            {"T300", "last attempt", "kept below Qrxlevmin"} | OF_COLLISIONS,
        ),
        (
            {"access": {"barred_coverage_classes": 1, "detection_snr_db": 3, "backoff_s": 1.024}},
            {"kept from a barred level"} | OF_COLLISIONS,
        ),
        (
            {"radio__carriers": 2, "downlink__shares_power": True, "link__eirp_dbw_per_mhz": 18},
            OF_COLLISIONS,
        ),
        (
            PLAIN
            | {"radio": {"harq_processes": 1, "phase_subframes": 3000}}
            | {"access__load_control": False, "access__barred_classes": 3, "access__barring": 0.2}
            | {"access__detection_snr_db": 2, "access__least_power_dbm": -136},
            set(),
        ),
    ],
)
def test_the_compiled_cell_matches_the_clauses_grant_for_grant(changes, rules):
    env, plain, rows = played_beside_the_reference(strip(**CROWDED, **changes))
    cell = env.simulator.state.cell
    assert sum(map(len, rows)) > 100
    assert min(cell.totals.missed, cell.totals.unanswered) > 0
    assert cell.totals.barred > 0
    assert plain.seen_rules >= OF_ALL | rules


def test_where_no_response_can_be_decoded_the_back_off_changes_nothing():
    def attempts_and_energy(backoff_s):
        access = {"backoff_s": backoff_s}
        env = started(scenario=strip(passes=1, access=access, downlink__subframes_per_s=0.5))
        env.hold(WEIGHTS)
        return env.simulator.state.cell.totals.attempts, env.device_table()["energy_j"].sum()

    assert attempts_and_energy(0)[0] > 500
    assert attempts_and_energy(0) == attempts_and_energy(16.384)


@pytest.mark.parametrize(
    "changes",
    [
        {"fleet.devices": 100_000, "orbits.hours": 0.25},
        {"orbits": {"walker": {"satellites": 120}, "hours": 0.1}, "link.site_loss_std_db": 0.3},
    ],
)
def test_skipping_the_measurements_that_must_fail_changes_no_grant(changes):
    scenario = mission("iot-ntn", access__least_power_dbm=-130).with_changes(changes)
    quick, skipped = started(scenario=scenario), 0
    listing_all = started(scenario=scenario, link=lambda seen, rng: seen["mcs"])
    for _ in zip(play(quick, WEIGHTS), play(listing_all, WEIGHTS), strict=True):
        assert np.array_equal(quick.grants()["device"], listing_all.grants()["device"])
        skipped += int(quick.simulator.state.cell.sure_failures.sum())
    energies = [env.device_table()["energy_listening_j"].sum() for env in (quick, listing_all)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-3)
    assert skipped > 10_000


def test_a_device_that_is_never_let_in_is_awake_only_during_its_passes():
    closed = mission(fleet__devices=200, orbits__hours=3, access__least_power_dbm=-100)
    env = started(scenario=closed, track_delay=True)
    env.hold(WEIGHTS)
    idle_s = env.device_table()["energy_idle_j"] / (closed.energy.idle_mw / 1000)
    most_s = env.site_table()["passes_per_day"] / 8 * (260 + closed.energy.linger_s)
    assert 0.3 * most_s.sum() < idle_s.sum() < most_s.sum()


def test_barring_changes_within_a_modification_period_and_qrxlevmin_does_not():
    env, seen = started(scenario=strip("iot-ntn", fleet__devices=20_000, passes=1)), set()
    for _ in play(env, WEIGHTS):
        cell = env.simulator.state.cell
        seen.add((cell.beams[0].modification, *cell.in_force[["least_dbm", "open_share"]][0]))
    periods, with_qrxlevmin = ({one[:count] for one in seen} for count in (1, 2))
    assert len(seen) > len(with_qrxlevmin) == len(periods)
    assert len({one[1] for one in seen}) > 1


def test_a_second_carrier_buys_little_unless_it_brings_power():
    def kbps(**changes):
        scenario = mission("iot-ntn", fleet__devices=200_000, orbits__hours=0.25, **changes)
        return measured(scenario)["throughput_kbps"]

    one, shared = kbps(), kbps(radio__carriers=2, downlink__shares_power=True)
    assert kbps(radio__carriers=2) > 1.5 * max(one, shared)


@pytest.mark.parametrize(
    ("access", "words"),
    [({"barring": 0.5}, "needs a 5G core"), ({"t300_s": 80, "early_data_bits": 0}, "without EDT")],
)
def test_what_a_satellites_cell_cannot_have_is_named(access, words):
    assert words in " ".join(cautions(changed("iot-ntn", access=access)))
    assert not cautions(changed("iot-ntn", access__t300_s=80))


def test_load_control_bars_nobody_for_requests_that_no_phase_could_hold(saved):
    sites = saved("lat,lon,count,loss_db\n48,8,100,0\n48,8,40,17\n")
    better_uplink = {"fleet.file": sites, "link.g_over_t_db_per_k": -8, "orbits.hours": 2}
    env = started(scenario=changed("iot-ntn").with_changes(better_uplink))
    env.hold(WEIGHTS)
    counted = env.simulator.state.cell.totals
    assert counted.unanswered > 1000
    assert counted.held_phases < 0.2 * env.episode_steps


def test_under_load_control_a_better_uplink_serves_a_weak_site_no_worse(saved):
    site = saved("lat,lon,count,period_s,packet_bytes,loss_db\n60.4,5.3,40,3600,50,8\n")
    walker = {"satellites": 18, "planes": 6, "inclination_deg": 88, "pattern": "star"}
    scenario = changed("iot-ntn", fleet__file=site, orbits={"walker": walker, "hours": 12})
    usual, better = (
        measured(scenario.with_changes({"link.g_over_t_db_per_k": one}))["in_time_share"]
        for one in (-18.6, -12.6)
    )
    assert better > usual - 0.03 > 0.5
