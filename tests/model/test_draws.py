import sys

import numpy as np
import pytest

from fusion_sim.model.draws import exponential_draws, normal_draws
from fusion_sim.streams import Streams


@pytest.mark.parametrize(
    ("draws", "method"), [(normal_draws, "standard_normal"), (exponential_draws, "standard_exponential")]
)
def test_compiled_draws_are_numpys_to_the_bit_and_let_the_generator_go(draws, method):
    """A seed keeps its samples only while this holds. A million draws reach the ziggurat's tails hundreds of times."""
    ours, numpys = Streams(1).generator(), Streams(1).generator()
    references = sys.getrefcount(ours)
    assert np.array_equal(draws(ours, 0.3, (1000, 1000)), 0.3 * getattr(numpys, method)((1000, 1000)))
    assert ours.random() == numpys.random()
    assert sys.getrefcount(ours) == references
