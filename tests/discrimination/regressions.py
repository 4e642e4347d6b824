"""Polynomials on simulated data, whose fits and tests have closed forms."""

import numpy as np

import plantfit

TIMES = np.linspace(0, 2, 16)
LINE = 1 + 2 * TIMES + np.random.default_rng(3).normal(0, 0.1, len(TIMES))


def regression(expression, parameters, values=LINE, times=TIMES, **tables):
    """`parameters` is a table, or the letters of parameters that start at 1."""
    table = dict.fromkeys(parameters, 1.0) if isinstance(parameters, str) else parameters
    experiments = [{"data": {"t": times, "y": values}}]
    return plantfit.Problem(parameters=table, outputs={"y": expression}, experiments=experiments, **tables)


def polynomials(values=LINE, **tables):
    return {
        "constant": regression("a", "a", values, **tables),
        "line": regression("a + b*t", "ab", values, **tables),
        "parabola": regression("a + b*t + c*t^2", "abc", values, **tables),
    }


def least_sum(powers, values=LINE, times=TIMES):
    """The least sum of squares of a polynomial with these powers of t."""
    design = times[:, None] ** np.array(powers)
    return float(np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2))


def by_pair(tests):
    return {(test.smaller, test.larger): test for test in tests}
