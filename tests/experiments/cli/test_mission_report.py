"""What `evaluate` says and writes of a mission."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT
from leo_nbiot_experiments import read_results
from leo_nbiot_experiments.report import maps
from leo_nbiot_experiments.report.samples import Service

EXAMPLES = ROOT / "docs/examples"
SITES = 'Name,lat,lon,count\n"=Farm, <b>north</b>",70,19,40\nNobody,0,1,0\nEquator,1,30,20\n'
RUN = "evaluate --scenario iot-ntn --fleet sites.csv --hours 8 --agent approximate --seeds 0,1"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_stations", [False, True])
def test_a_mission_is_answered_site_by_site(has_stations, cli, tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    shutil.copy(EXAMPLES / "sky.tle", tmp_path)
    stations = ["--stations", EXAMPLES / "stations.csv"] * has_stations
    code, out, said = cli(f"{RUN} --orbits sky.tle --out .", *stations)
    page, results = (tmp_path / "report.html").read_text(), read_results(tmp_path / "results.csv")
    assert code == 0
    assert (tmp_path / "sites.csv").read_text() == SITES
    for text in (said, page):
        assert f"Delays end at the {'ground' if has_stations else 'satellite'}" in text
        assert re.search(r"Beam: 7\d\d km in radius .* elevation of 3[01]°", text)
    assert "Late:" in said
    assert f"What arrived at the {'ground' if has_stations else 'satellite'}" in out
    assert ("Stations and sites" in page or "triangles stations" in page) == has_stations
    assert page.index("<td>Equator") < page.index("<td>=Farm, &lt;b&gt;north")

    sites = pd.read_csv(tmp_path / "sites-2.csv")
    assert list(sites["name"]) == ["'=Farm, <b>north</b>", "Equator"] * 2
    assert list(sites["seed"]) == [0, 0, 1, 1]
    own = {"name", "latitude_deg", "longitude_deg", "packets"}
    assert set(sites) - own <= set(results)
    shares = sites[["delivered_share", "waiting_share", "dropped_share"]]
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-6)
    by_seed = sites.groupby("seed")["in_time_share"]
    assert (by_seed.min() < results["in_time_share"]).all()
    assert (by_seed.max() > results["in_time_share"]).all()


def test_the_strip_has_no_sites(cli, tmp_path):
    code, _, said = cli("evaluate --passes 1 --agent greedy --sites")
    assert code == 2
    assert "--sites needs orbits" in said


@pytest.mark.parametrize("name", maps.LAYERS)
def test_a_map_says_what_it_shows_and_keeps_a_small_difference_small(name):
    values = np.array([0.96, 0.98, 1.0])
    sample = Service(("longitude_deg", "latitude_deg"), values, values, *[values] * 4)
    panel = maps.layer_maps({"mine": sample}, name).axes[0]
    assert panel.get_title() == f"{maps.LAYERS[name].title}: mine"
    dots = panel.collections[0]
    assert np.ptp(dots.norm(dots.get_array())) < 0.1
