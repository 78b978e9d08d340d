"""The command that measures speed."""

import json
from importlib.util import find_spec

import numpy as np


def test_the_benchmark_reports_ratios(cli, tmp_path):
    (tmp_path / "one.jsonl").write_text(
        '{"profits": [1, 2, 3], "weights": [8, 16, 8], "capacity": 16}\n'
    )
    rows = json.loads(
        cli("speed --quick --part exact --part vector --instances one.jsonl --json")[1]
    )
    assert len(rows) == (4 if find_spec("ortools") else 3)
    assert all(np.isfinite(row["ratio"]) for row in rows)
