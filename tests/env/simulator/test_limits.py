"""What a run says has limited its service."""

import re

import pytest

from helpers import CASES, changed, started
from leo_nbiot_env.envs import weights_action
from leo_nbiot_experiments import evaluate


def flown(orbits="one.tle", fleet="polar.csv", **arguments):
    files = {"orbits": CASES / orbits, "fleet": CASES / fleet}
    return evaluate("approximate", "constellation", seeds=[0], **files, **arguments).iloc[0]


def test_the_one_block_limit_is_named():
    busy, calm = (
        flown(fleet=f"{name}.csv", hours=48) for name in ("one-busy-device", "ten-calm-devices")
    )
    assert (round(busy["delivered_share"], 3), round(calm["delivered_share"], 3)) == (0.118, 0.964)
    assert busy["limited_by"].startswith("One block for each device and phase: 100%")
    assert re.search(
        r"Late: 94% .* waiting for a pass .*\. The command leo-nbiot size measures.*",
        calm["limited_by"],
    )


@pytest.mark.parametrize(
    ("places", "hours", "cause"),
    [
        ("49.63,6.16", 24, "9 of 10 devices are never reached, as the link closes only above"),
        ("79,12", 30, "No pass: "),
    ],
)
def test_coverage_is_blamed_only_where_it_is_the_cause(places, hours, cause, tmp_path):
    (tmp_path / "fleet.csv").write_text(f"lat,lon,count,period_s\n79,12,1,9000\n{places},9,3000\n")
    limited_by = flown(fleet=tmp_path / "fleet.csv", hours=hours)["limited_by"]
    assert cause in limited_by
    assert "grid" not in limited_by


def test_a_site_without_a_pass_is_told_so(tmp_path):
    (tmp_path / "fleet.csv").write_text("lat,lon,count\n0,0.1,3\n80,0,7\n")
    walker = {"walker": {"satellites": 1, "planes": 1, "inclination_deg": 0}}
    scenario = {"orbits": walker, "fleet": {"file": tmp_path / "fleet.csv"}}
    limited_by = evaluate("approximate", scenario, seeds=[0])["limited_by"][0]
    assert "7 of 10 devices lie at latitudes that no beam reaches" in limited_by


def test_collisions_and_a_full_grid_are_named(cli):
    command = (
        "evaluate --scenario paper --passes 1 --agent approximate --seeds 0 --json --no-report"
    )
    assert "A full grid" in cli(command)[2]
    messages = cli(command, "--set", "access={}")[2]
    assert "Collisions: " in messages
    assert "A full grid" not in messages


def light(changes):
    """The share delivered, and the causes."""
    base = changed("iot-ntn", fleet__devices=3000, service__target_delay_s=1800, orbits__hours=1.5)
    env = started(scenario=base.with_changes(changes))
    env.hold(weights_action((0.2, 0.7, 0.1)))
    return env.measures()["delivered_share"], env.limits()


CROWD = {"fleet.devices": 40_000, "access.weaker_classes": []}
PLENTY = {"orbits.walker": {"satellites": 96, "planes": 12}}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("changes", "cause", "removal"),
    [
        ({"access.least_power_dbm": -110}, "The link: 3,000 of 3,000 devices are below", None),
        ({"access.least_power_dbm": -132}, "Barring or Qrxlevmin", None),
        ({"access.barring": 0.95}, "Barring or Qrxlevmin", None),
        ({"downlink.noise_figure_db": 30}, "The link: 3,000 of 3,000 devices cannot decode", None),
        ({"downlink.subframes_per_s": 60}, "The downlink: ", None),
        ({"access.detection_snr_db": 12}, "Missed preambles", None),
        ({"radio.grants_per_s": 1}, "The control channel", None),
        ({"traffic.deadline_s": 300}, "Drops: ", None),
        ({"orbits.walker.satellites": 6}, "No pass: ", PLENTY),
        (
            {"fleet.latitude_deg": (60, 85)},
            "Coverage: ",
            {"orbits.walker.inclination_deg": 80},
        ),
        (
            CROWD | {"downlink": None, "access.preambles": 12, "access.load_control": False},
            "Collisions: ",
            {"access.preambles": 48},
        ),
        (
            {
                "radio.several_blocks": False,
                "traffic.min_bytes": 20_000,
                "traffic.max_bytes": 20_000,
            }
            | {"fleet.devices": 20},
            "One block for each device",
            {"radio.several_blocks": True},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_cause_is_among_the_findings_and_its_removal_gains(changes, cause, removal):
    """Without a removal of its own, it is to leave the changes out."""
    delivered, findings = light(changes)
    assert any(one.startswith(cause) for one in findings)
    assert light(changes | removal if removal else {})[0] - delivered >= 0.1 * (1 - delivered)
    assert not any(re.search(r"\b(Add|Raise|Give|Check)\b", one) for one in findings)


@pytest.mark.filterwarnings("ignore")
def test_no_pass_is_blamed_for_no_more_than_the_same_passes_lose_without_qrxlevmin():
    delivered, findings = light({"access.least_power_dbm": -132})
    blamed = int(re.search(r"No pass: (\d+)%", " ".join(findings))[1]) / 100 * (1 - delivered)
    assert 0 < blamed <= 1.02 - light({})[0]
