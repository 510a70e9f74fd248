import pytest
from matplotlib.figure import Figure

from fusion_sim.report.figures.layout import log_scale


@pytest.mark.parametrize("which", ["x", "y"])
@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1, 2, 4, 8, 16, 32], "log"),
        ([0.001, 0.01, 0.1], "log"),
        ([1e-200, 1e200], "log"),
        ([0, 1, 100], "linear"),
        ([-5, -1], "linear"),
        ([2, 3], "linear"),
        ([7], "linear"),
        ([], "linear"),
    ],
)
def test_an_axis_is_logarithmic_where_it_can_be_and_shows_every_value(which, values, scale):
    ax = Figure().subplots()
    ax.plot(values, values)
    log_scale(ax, which)
    low, high = getattr(ax, f"get_{which}lim")()
    assert getattr(ax, f"get_{which}scale")() == scale
    assert all(low <= value <= high for value in values)
