"""Intervals, and results as CSV."""

import pandas as pd
import pytest
from scipy import stats

from leo_nbiot_experiments import evaluate, paired_differences, read_results, summarise
from leo_nbiot_experiments.evaluation.results import summarise_with_settings


def test_intervals_are_students():
    results = evaluate(["greedy", "exact"], passes=1, seeds=range(4))
    greedy, exact = (
        rows["throughput_kbps"].to_numpy() for _, rows in results.groupby("agent", sort=False)
    )
    for table, test in (
        (summarise(results), stats.ttest_1samp(greedy, 0)),
        (paired_differences(results, "greedy"), stats.ttest_rel(exact, greedy)),
    ):
        mean, width = table.loc[0, ["throughput_kbps", "throughput_kbps_ci95"]]
        assert [mean - width, mean + width] == pytest.approx(list(test.confidence_interval()))


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_results_come_back_to_the_last_bit_from_a_spreadsheet(separator, decimal, tmp_path):
    results = evaluate(["greedy", "fair-rate"], passes=1, seeds=[0, 1])
    text = results.rename(columns=str.upper).to_csv(index=False, sep=separator, decimal=decimal)
    (tmp_path / "saved.csv").write_text("My results\n" + text, "utf-16")
    pd.testing.assert_frame_equal(read_results(tmp_path / "saved.csv"), results, check_exact=True)


def test_a_totals_row_is_no_result(tmp_path):
    results = evaluate(["greedy", "exact"], passes=1, seeds=[0, 1]).replace("exact", "Total")
    totals = results.sum(numeric_only=True).to_frame().T.assign(agent="Total")
    pd.concat([results, totals]).to_csv(tmp_path / "saved.csv", index=False)
    with pytest.warns(UserWarning, match=r"1 row\(s\) that are no run .*line 6"):
        read = read_results(tmp_path / "saved.csv")
    assert read[["agent", "seed", "return"]].equals(results[["agent", "seed", "return"]])


def test_repeated_rows_and_runs_move_nothing_of_a_front_or_of_the_weights():
    runs = evaluate(["learned-weights", "greedy"], preference="any", passes=1, seeds=range(2))
    for repeated in (runs.iloc[:9], runs[runs["agent"] == "learned-weights"].assign(run=1)):
        more = pd.concat([runs, repeated])
        assert summarise_with_settings(more).equals(summarise_with_settings(runs))
        assert paired_differences(more, "greedy").equals(paired_differences(runs, "greedy"))
