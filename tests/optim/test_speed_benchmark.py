"""The benchmark of stock `optimize_acqf`."""

from benchmarks.records import append
from benchmarks.speed import speed_tables
from benchmarks.speed._cases import StockSolve, stock_solves_file


def test_its_table_counts_a_slow_case_a_loss_and_a_failure(tmp_path):
    cases = [(0.1, -1.0, -1.005), (0.15, -1.5, -1.0), (0.3, None, -1.0), (0.2, -1.0, None)]
    for seconds, value, thorough in cases:
        append(
            stock_solves_file(tmp_path),
            StockSolve("pid", 0, 3, "GP", seconds, 0.1, value, thorough),
        )
    row = "| `GP` | 0.175 | 0.100 | 1.75 | 3/4 | 3.00 | 1/3 | inf |"
    assert row in speed_tables(tmp_path)["stock"]
