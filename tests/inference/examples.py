"""Small problems with simulated data, and the exact answers of the linear ones."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

import plantfit

TIMES = np.linspace(0, 4, 12)


def regression(expression, parameters, t, y, **tables):
    experiments = [{"name": "run", "data": {"t": t, "y": y}}]
    return plantfit.Problem(parameters=parameters, outputs={"y": expression}, experiments=experiments, **tables)


def line_data(seed=0, t=TIMES):
    return 1 + 2 * t + np.random.default_rng(seed).normal(0, 0.3, len(t))


def line(parameters=None, y=None, **tables):
    return regression("a + b*t", parameters or {"a": 0, "b": 0}, TIMES, line_data() if y is None else y, **tables)


def exact_line(sigma=None, t=TIMES, y=None):
    """The textbook results. Without `sigma` the noise is estimated."""
    design, y = np.column_stack([np.ones(len(t)), t]), line_data() if y is None else y
    values, (squares,), *_ = np.linalg.lstsq(design, y)
    freedom = len(t) - 2
    quantile = stats.norm.ppf(0.975) if sigma else stats.t.ppf(0.975, freedom)
    sigma = sigma or np.sqrt(squares / freedom)
    covariance = sigma**2 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(covariance.diagonal())
    ends = np.column_stack([values - quantile * errors, values + quantile * errors])
    return SimpleNamespace(**locals())


def known(sigma, **options):
    return {"noise": {"y": sigma}, "fit": {"covariance": "known", **options}}


def product(scale="linear", **bounds):
    """x' = -a b x, of which only a b = 0.5 is determined."""
    x = np.exp(-0.5 * TIMES) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    return plantfit.Problem(
        parameters={name: {"value": 1, "scale": scale, **bounds} for name in "ab"},
        states={"x": {"initial": 1, "rate": "-a*b*x"}},
        experiments=[{"data": {"t": TIMES, "x": x}}],
    )


def decays(sizes=(1, 2, 3), rates=(0.5, 0.5, 0.5), seed=0, **tables):
    """x' = -k x in several runs, each with a start of its own."""
    random = np.random.default_rng(seed)
    runs = [
        {"name": f"r{size}", "data": {"t": TIMES, "x": size * np.exp(-rate * TIMES) + random.normal(0, 0.02, 12)}}
        for size, rate in zip(sizes, rates, strict=True)
    ]
    return plantfit.Problem(
        parameters={"k": {"value": 1, "scale": "log"}, "x0": {"value": 1, "per_experiment": True}},
        states={"x": {"initial": "x0", "rate": "-k*x"}},
        experiments=runs,
        **tables,
    )


def ends(entries):
    return np.array([[entry.lower, entry.upper] for entry in entries])
