"""The formulas, against the figures of Stortelder (1998), sections 6.2.5 and 6.7.5."""

import math

import pytest
from pytest import approx

from plantfit_service.discrimination.statistics import Variance, f_test, information_criteria, split_test


@pytest.mark.parametrize(
    ("sums", "freedom", "statistic", "quantile", "rejected"),
    [
        ((6287, 6091), (1, 103), approx(3.314, abs=5e-4), 3.93, False),
        ((70201, 6091), (2, 103), approx(542.056, abs=5e-4), 3.08, True),
        ((0.3958, 0.2352), (15, 315), approx(14.34, abs=5e-3), 1.70, True),
    ],
)
def test_nested(sums, freedom, statistic, quantile, rejected):
    test = f_test(*sums, *freedom, 0.05)
    assert (test.statistic, test.rejected) == (statistic, rejected)
    assert test.critical_value == approx(quantile, abs=5e-3)


GENERAL = (Variance(0.06695, 167 - 24), Variance(0.1561, 172 - 24))
SIMPLE = (Variance(0.1223, 167 - 9), Variance(0.2682, 172 - 9))


def test_split_data():
    test = split_test(GENERAL, SIMPLE, 0.05)
    first, second = test.ratios
    assert (first.statistic, second.statistic) == approx((0.2845, 1.3626), abs=5e-5)
    assert (first.lower, second.upper) == approx((0.6929, 1.4379), abs=5e-5)
    assert (test.winner, split_test(SIMPLE, GENERAL, 0.05).winner) == (0, 1)


def test_halves_that_contradict_each_other_decide_nothing():
    quiet, noisy = Variance(1.0, 100), Variance(9.0, 100)
    assert split_test((quiet, noisy), (quiet, noisy), 0.05).winner is None


def test_aicc_needs_a_measurement_to_spare():
    assert information_criteria(0.0, 3, 5).aicc == 6 + 24
    assert information_criteria(0.0, 3, 4).aicc == math.inf


def test_a_vanishing_significance_rejects_nothing():
    small, large = Variance(1.0, 5), Variance(1e6, 5)
    assert split_test((small, small), (large, large), 5e-324).winner is None
