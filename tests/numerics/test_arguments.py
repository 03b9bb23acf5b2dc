import numpy as np
import pytest

from jaxrel.numerics._arguments import check_level, whole_number


def test_a_whole_number_becomes_an_int():
    assert type(whole_number("units", np.int32(3), most=3)) is int
    assert whole_number("spares", 0, least=0) == 0


@pytest.mark.parametrize("value", [0, 6, 2.0, True, "2", None, [2]])
def test_other_counts_are_refused(value):
    with pytest.raises(ValueError, match="units must be a whole number, between 1 and 5"):
        whole_number("units", value, most=5)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_level_lies_between_0_and_1(level):
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        check_level(level)
