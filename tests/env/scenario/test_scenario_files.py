"""Scenarios as TOML files."""

import codecs
from typing import get_args

import numpy as np
import pydantic
import pytest

from helpers import changed, play, small, started
from leo_nbiot_env import InputError, load_scenario, save_scenario
from leo_nbiot_env.scenario import PRESETS
from leo_nbiot_env.scenario.unused import cautions

TEXT = 'format_version = 1\npreset = "small"\nname = "Zürich"\n\n[fleet]\ndevices = 99\n'


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_a_file(name, tmp_path):
    path = save_scenario(PRESETS[name], tmp_path / "saved.toml")
    assert load_scenario(path) == PRESETS[name]
    with pytest.raises(InputError, match="already exists"):
        save_scenario(small(), path)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    assert load_scenario(tmp_path / "a.toml") == small(name="Zürich", fleet__devices=99)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[fleet]\ndevises = 3", "Did you mean 'fleet.devices'"),
        ("devices = 3", "Did you mean 'fleet.devices'"),
        ("[[strip.hotspots]]\nshar = 1", "Did you mean 'strip.hotspots.share'"),
        ('preset = "smal"', "Did you mean 'small'"),
        ("[fleet]\ndevices = 1e12", "limit of 20000000"),
        ("[fleet]\ndevices = true", "not true or false"),
        ("[doppler]\ngroup_width_km = 1e-300", "limit of 512 groups"),
        (
            "[traffic]\nperiods_s = [1]\nperiod_shares = [1]\nhead_start_s = 1e7",
            "packets, over the limit",
        ),
        ("[strip]\nlength_km = nan", "strip.length_km"),
        ("[traffic]\nperiod_shares = [1, 1, 1, 1]", "add up to 1"),
        ("[access]\nopportunities = 3000", "access.opportunities lie 1.2 ms apart"),
        ('preset = "small"\n[fleet]\nfile = "a.csv"', "needs orbits"),
        ("format_version = 3", "Upgrade"),
        ("passes = ", "not valid TOML"),
        ("", "is empty"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_scenario(tmp_path / "bad.toml")


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "a.toml").write_text('[orbits]\nfile = "data/sky.tle"')
    scenario = load_scenario(tmp_path / "a.toml")
    assert scenario.orbits.file == tmp_path / "data" / "sky.tle"
    copy = save_scenario(scenario, tmp_path / "other" / "b.toml")
    assert '"../data/sky.tle"' in copy.read_text()
    assert load_scenario(copy) == scenario


def test_scenarios_are_frozen():
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        PRESETS["paper"].fleet.devices = 1


def numbers_of(scenario):
    """Each numeric setting's key, and the most that its type allows."""
    for section, settings in scenario:
        for name, field in getattr(type(settings), "model_fields", {}).items():
            if "float" in str(field.annotation) and "tuple" not in str(field.annotation):
                limits = field.metadata + [
                    rule
                    for one in get_args(field.annotation)
                    for rule in getattr(one, "__metadata__", ())
                ]
                lows = [
                    getattr(r, k) + 1e-300 * (k == "gt")
                    for r in limits
                    for k in ("ge", "gt")
                    if hasattr(r, k)
                ]
                highs = [r.le for r in limits if hasattr(r, "le")]
                yield from ((f"{section}.{name}", one) for one in (*lows, *(highs or [1e308])))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_setting_at_its_limit_gives_a_nan():
    strip = {"length_km": 20, "beam_diameter_km": 200, "altitude_km": 600}
    base = changed("iot-ntn", strip=strip, link__model="budget", passes=1, fleet={"devices": 60})
    flown = 0
    for key, value in numbers_of(base):
        try:
            env = started(scenario=base.with_changes({key: value}), objective="service")
        except InputError:
            continue
        if env.episode_steps < 100:
            steps, measures = list(play(env, [0, 0, 0])), env.measures()
            numbers = [n for step in steps for n in (*step[0], step[1], *step[4].values())]
            assert np.isfinite([*numbers, measures["battery_years_median"]]).all(), (key, value)
            assert not np.isinf(list(measures.values())).any(), (key, value)
            flown += 1
    assert flown > 60


@pytest.mark.filterwarnings("ignore:the action hardly")
def test_a_target_beyond_any_run_scores_as_a_very_large_one():
    def scores(**service):
        env = started(scenario=small(passes=1, service=service), objective="service")
        env.hold([0, 0, 0])
        return env.scores()

    assert scores(target_delay_s=1e20) == scores(target_delay_s=1e9)
    assert scores(target_energy_j=1e308) == pytest.approx(scores(target_energy_j=1e12))


def test_an_item_of_a_list_is_changed_by_the_key_that_warnings_give_it():
    key = "access.weaker_classes.0.repetitions"
    scenario = load_scenario("iot-ntn").with_changes({key: 3})
    assert [one.repetitions for one in scenario.access.weaker_classes] == [3, 8]
    assert cautions(scenario)[0].startswith(f"{key} is 3")
    with pytest.raises(InputError, match="a list of 2, numbered from 0, and has no '2'"):
        scenario.with_changes({key.replace("0", "2"): 4})


def test_more_subframes_than_a_carrier_has_are_named():
    (caution,) = cautions(changed("iot-ntn", downlink__subframes_per_s=7500))
    assert "a carrier has 1,000 subframes a second" in caution
