"""Devices that stand in bad places, misjudge the signal, and pay to look."""

import numpy as np
import pytest
from scipy import stats

from helpers import changed, play, small, started
from leo_nbiot_env import InputError
from leo_nbiot_env.scenario import Fleet
from leo_nbiot_env.scenario.readers.fleet import read_with_account

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")
PLACES = [(48.1, 11.6), (40.4, -3.7), (52.5, 13.4), (45.5, 9.2), (43.3, 5.4), (51.5, -0.1)]


def over(tmp_path, columns=None, preset="iot-ntn", **changes):
    """Two hours over six towns. `columns` gives each further column's six cells."""
    columns = columns or {}
    rows = zip(*zip(*PLACES, strict=True), [60] * 6, *columns.values(), strict=True)
    path = tmp_path / f"fleet-{len(list(tmp_path.iterdir()))}.csv"
    lines = [["lat", "lon", "count", *columns], *rows]
    path.write_text("\n".join(",".join(map(str, line)) for line in lines))
    usual = {"fleet__file": path, "orbits__hours": 2, "traffic__head_start_s": 7200}
    return changed(preset, **usual | changes)


def flown(scenario, **arguments):
    env = started(scenario=scenario, track_delay=True, **arguments)
    env.hold(np.zeros(3))
    return env


def sightings(scenario):
    """What a link function is told in all the phases, by (time, satellite, device)."""
    told = {}

    def note(seen, rng):
        keys = zip(seen["time_s"], seen["satellite"], seen["device"], strict=True)
        values = zip(seen["snr_db"], seen["elevation_deg"], seen["latitude_deg"], strict=True)
        told.update(zip(keys, values, strict=True))
        return {"loss_db": 0}

    flown(scenario, link=note)
    return told


@pytest.mark.parametrize(
    ("column", "value", "setting"),
    [
        ("loss_db", 7, {"link__shadowing_loss_db": 10}),
        ("min_elevation_deg", 50, {"orbits__min_elevation_deg": 50}),
    ],
)
def test_what_all_sites_share_is_the_scenarios_setting(tmp_path, column, value, setting):
    def table(*columns, **changes):
        return np.stack(list(flown(over(tmp_path, *columns, **changes)).device_table().values()))

    by_site = table({column: [value] * 6})
    assert np.array_equal(by_site, table(**setting), equal_nan=True)
    assert not np.array_equal(by_site, table(), equal_nan=True)


def test_each_site_has_its_own_loss_and_mask(tmp_path):
    losses, masks = [0, 3.5, "", 12, -2, 6], [60, "", 45, 5, 70, 35]
    with pytest.warns(UserWarning, match="counts as a gain"):
        got = sightings(over(tmp_path, {"Extra loss (dB)": losses, "Elevation mask (°)": masks}))
    expected, borderline = {}, set()
    for key, (snr_db, elevation, latitude) in sightings(over(tmp_path)).items():
        site = np.abs(np.array(PLACES)[:, 0] - latitude).argmin()
        margin_deg = elevation - (masks[site] or 10)
        borderline |= {key} if abs(margin_deg) < 0.25 else set()  # it is told a sphere's elevation
        expected |= {key: snr_db - (losses[site] or 0)} if margin_deg > 0 else {}
    assert got.keys() - borderline == expected.keys() - borderline
    both = list(got.keys() & expected.keys())
    assert len(both) > 10_000
    assert np.allclose([got[key][0] for key in both], [expected[key] for key in both], atol=1e-3)


def test_a_drawn_loss_stays_with_its_device_and_is_normal(tmp_path):
    plain, lossy = (sightings(over(tmp_path, link__site_loss_std_db=std)) for std in (0, 4))
    losses = {}
    for key in plain:
        losses.setdefault(key[2], []).append(plain[key][0] - lossy[key][0])
    assert max(map(np.ptp, losses.values())) < 1e-3
    assert stats.kstest([one[0] for one in losses.values()], stats.norm(0, 4).cdf).pvalue > 0.01


def test_a_loss_that_lasts_hurts_where_shadowing_hardly_does(tmp_path):
    def never_served(**spread):
        scenario = over(tmp_path, link__shadowing_loss_db=13, orbits__hours=4, **spread)
        return flown(scenario).measures()["never_served_share"]

    assert never_served(link__site_loss_std_db=6) > 0.1 + never_served(link__shadowing_std_db=6)


def test_a_link_functions_loss_keeps_the_repetitions(tmp_path):
    def sent(loss_db, **arguments):
        scenario = over(tmp_path, access__load_control=False, link__shadowing_loss_db=loss_db)
        return flown(scenario, **arguments).device_table()["sent_bits"].sum()

    by_function = sent(3, link=lambda seen, rng: {"loss_db": np.full(len(seen["mcs"]), 8.0)})
    assert by_function == pytest.approx(sent(11), rel=0.02)
    assert 0 < by_function < sent(3)


def test_on_the_rings_a_loss_lowers_the_mcs():
    def mcs(loss_db):
        env = started(link=lambda seen, rng: {"loss_db": loss_db})
        return np.concatenate([env.candidates()["mcs"] for _ in play(env, np.zeros(3))])

    assert np.array_equal(
        mcs(0),
        np.concatenate(
            [env.candidates()["mcs"] for env in [started()] for _ in play(env, np.zeros(3))]
        ),
    )
    assert mcs(5).max() < 8
    assert len(mcs(np.inf)) == 0


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"loss": 3}, "the keys"),
        ({"loss_db": np.nan}, "must be numbers"),
        ({"loss_db": "3"}, "must be numbers"),
        ({"loss_db": np.zeros((2, 2))}, "of shape"),
    ],
)
def test_a_bad_loss_is_refused(returned, message):
    with pytest.raises(InputError, match=message):
        started(link=lambda seen, rng: returned)


def test_losses_need_a_link_budget(tmp_path):
    with pytest.raises(InputError, match="site_loss_std_db needs an SNR"):
        small(link__site_loss_std_db=2)
    with pytest.raises(InputError, match="its losses need an SNR"):
        started(
            scenario=over(tmp_path, {"loss_db": range(6)}, "constellation", link__model="rings")
        )


@pytest.mark.parametrize(
    ("name", "cell", "loss_db", "mask_deg"),
    [
        ("loss_db", "4.5", 4.5, None),
        ("Clutter Loss", "12 dB", 12, None),
        ("Canopy Loss (D B)", "2", 2, None),
        ("attenuation", "3", 3, None),
        ("Min. elevation (deg)", "25°", 0, 25),
        ("horizon_deg", "7", 0, 7),
        ("elevationMask", "15", 0, 15),
        ("min_elev_rad", "0.5", 0, 28.648),
    ],
)
def test_the_columns_are_found_by_meaning(saved, name, cell, loss_db, mask_deg):
    _, account = read_with_account(Fleet(file=saved(f"lat,lon,{name}\n1,2,{cell}\n3,4,\n")))
    expected = [[loss_db, 0], [mask_deg or np.nan, np.nan]]
    assert np.allclose(account.surroundings, expected, atol=1e-3, equal_nan=True)
    assert account.warnings == []


@pytest.mark.parametrize(
    ("name", "doubted"),
    [
        ("elevation", False),
        ("min_elevation_m", False),
        ("packet_loss", False),
        ("path_loss_db", True),
        ("loss", True),
        ("elevation_deg", True),
    ],
)
def test_columns_that_only_look_like_them_are_not_used(saved, name, doubted):
    _, account = read_with_account(Fleet(file=saved(f"lat,lon,{name}\n1,2,30\n")))
    assert account.surroundings is None
    assert bool(account.warnings) == doubted


@pytest.mark.parametrize(
    ("column", "message"),
    [("loss_db\n1,2,154", "line 2: the loss of 154 dB"), ("mask_deg\n1,2,120", "outside 0 to 90")],
)
def test_impossible_values_are_refused(saved, column, message):
    with pytest.raises(InputError, match=message):
        read_with_account(Fleet(file=saved(f"lat,lon,{column}\n")))


def test_what_limited_it_names_the_sites_own_losses(tmp_path):
    listed, *_ = flown(over(tmp_path, {"loss_db": [0, 0, 0, 40, 40, 40]})).limits()
    assert "Their sites' own loss: 180 of 360 devices have no link" in listed
    drawn = over(tmp_path, link__site_loss_std_db=15, link__shadowing_loss_db=18)
    assert any(one.startswith("Their sites' own loss") for one in flown(drawn).limits())


@pytest.mark.parametrize("energy", [{}, {"positioning": "on-waking", "moving_share": 0.4}])
def test_the_energy_kpi_counts_all_but_sleep_once_devices_pay_to_look(tmp_path, energy):
    scenario = over(tmp_path, energy=energy, traffic__max_bytes=20)
    env = started(scenario=scenario, objective="service")
    *_, last = play(env)
    table, packet_bits = env.device_table(), 8 * (20 + 29)
    asleep_j = scenario.energy.sleep_mw / 1000 * scenario.end_s
    packets = (table["sent_bits"] // packet_bits).sum()
    each_j = (table["energy_j"] - asleep_j).sum() / packets
    share = packets / (table["generated_bits"].sum() / packet_bits)
    assert last[4]["energy_efficiency"] == pytest.approx(share * 0.5 / (0.5 + each_j), rel=1e-5)


def test_a_device_that_is_never_let_in_pays_for_every_pass(tmp_path):
    scenario = over(tmp_path, access__least_power_dbm=-100)
    free, paying = (
        flown(scenario.with_changes({"energy.look_ms": ms})).device_table() for ms in (0, 100)
    )
    assert free["energy_listening_j"].sum() == paying["sent_bits"].sum() == 0
    assert paying["energy_listening_j"][paying["generated_bits"] > 0].mean() > 1
