"""A -> B -> with a closed form, simulated data for it, and reference optima by SciPy's general minimiser."""

import numpy as np
from scipy import optimize

import plantfit

TRUTH = np.array([0.8, 0.3])
TIMES = np.linspace(0.25, 8, 32)


def curves(k, times=TIMES):
    """[time, (A, B)]."""
    first, second = np.exp(-k[0] * times), np.exp(-k[1] * times)
    return np.column_stack([first, k[0] / (k[1] - k[0]) * (first - second)])


def reaction(values, times=TIMES, columns=(), **tables):
    """NaN in `values` [time, (A, B)] is a missing value."""
    data = {"t": times}
    for name, column in zip("AB", np.transpose(values), strict=False):
        data[name] = [None if np.isnan(value) else value for value in column]
    return plantfit.Problem(
        **{
            "parameters": {"k1": {"value": 1.5, "lower": 0}, "k2": {"value": 0.1, "lower": 0}},
            "states": {"A": {"initial": 1, "rate": "-k1*A"}, "B": {"initial": 0, "rate": "k1*A - k2*B"}},
            "experiments": [{"name": "run", "data": data | dict(columns)}],
        }
        | tables
    )


def noisy(seed, sigmas=(0.02, 0.02), correlation=0.0):
    covariance = np.outer(sigmas, sigmas) * [[1, correlation], [correlation, 1]]
    return curves(TRUTH) + np.random.default_rng(seed).multivariate_normal([0, 0], covariance, len(TIMES))


def each(result, field="value"):
    return np.array([getattr(estimate, field) for estimate in result.parameters])


def likeliest(log_density, start):
    """The maximum, its value, and the standard errors from a Hessian by differences."""
    point = np.array(start, float)
    for _ in range(2):
        options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
        point = optimize.minimize(lambda x: -log_density(x), point, method="Nelder-Mead", options=options).x
    steps = np.diag(1e-4 * np.abs(point))
    corners = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    hessian = [
        [sum(i * j * log_density(point + i * a + j * b) for i, j in corners) / (4 * a.sum() * b.sum()) for a in steps]
        for b in steps
    ]
    return point, log_density(point), np.sqrt(np.abs(np.linalg.inv(hessian).diagonal()))
