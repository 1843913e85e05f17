import numpy as np
import pytest

from epiphase.report.scenario import slope_segment

TIME = np.linspace(0, 100, 101)


def segment(median, slope):
    return slope_segment(TIME, median[:, None] + np.linspace(-0.2, 0.2, 5), slope)


def test_a_growing_infection_is_followed_only_up_to_its_level():
    time, height = segment(np.minimum(-4 + 0.5 * TIME, 0), 0.5)
    assert time == pytest.approx([0, 8.4]) and height == pytest.approx([-4, 0.2])


def test_a_dying_infection_is_met_in_its_tail():
    time, height = segment(np.minimum(0, 3 - 0.1 * TIME), -0.1)
    assert time == pytest.approx([28, 100]) and height == pytest.approx([0.2, -7])


def test_an_epidemic_that_burns_out_is_met_as_it_invades():
    time, height = segment(np.minimum(-3 + TIME, 0.3 - 0.1 * TIME), 1.0)
    assert (time[0], height[0]) == (0, -3) and height[1] == pytest.approx(0.2)


def test_a_start_above_the_endemic_level_still_has_a_line():
    time, height = segment(np.exp(-TIME), 2.0)
    assert time[0] == 0 and height == pytest.approx([1, 1.35])
