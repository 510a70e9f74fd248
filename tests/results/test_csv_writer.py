import numpy as np

from fusion_sim.results.csv_writer import CsvWriter


def test_numbers_are_written_as_python_writes_them(tmp_path):
    rng = np.random.default_rng(0)
    of_any_size = rng.normal(size=50_000) * 10.0 ** rng.integers(-9, 20, 50_000)
    edges = [0.0, -0.0, 1e-4, 9.999e-5, 1e15, 1e16, 5e-324, 1.7e308, np.inf, -np.inf, np.nan]
    numbers = np.concatenate([of_any_size, np.round(of_any_size, 2), edges])
    CsvWriter(tmp_path / "table.csv").append([{"x": numbers}])
    cells = (tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert cells == [repr(number).replace("nan", "") for number in numbers.tolist()]
