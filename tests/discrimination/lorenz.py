"""The two studies of Lorenz et al. (2006), sections 2.4 and 4, on simulated data that SciPy computes.

The paper gives neither the times of the first study nor the initial values of the second. Those are ours, and its
parameter "variances" are read as standard deviations.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import plantfit

LINEAR_TIMES = np.linspace(0.1, 2.0, 20)
GROWTH_TIMES = np.linspace(0.1, 1.4, 14)
GROWTH_MEANS = {"mu_max": 1.4, "ks": 0.73, "yxs": 0.6, "ms": 0.09, "kd": 0.06}
GROWTH_SPREADS = np.array([0.1, 0.08, 0.1, 0.01, 0.01])
KINETICS = {"Monod": "mu_max*S/(ks + S)", "Contois": "mu_max*S/(ks*X + S)", "mass action": "mu_max*max(S, 0)^ks"}


def m1(theta):
    """[time, (X, Y)], by the matrix exponential."""
    system = np.array([[-2 * theta, 2, -6], [-1, 2, 1], [0, 0, 0]])
    return np.array([expm(system * time)[:2] @ (8, 2, 1) for time in LINEAR_TIMES])


def m1_against_m2(random):
    """M1 at theta = 1, perturbed by as much as a spread of 0.15 in theta moves it. The true model comes first."""
    x, y = random.normal(m1(1.0), 0.15 * np.abs(m1(1 + 1e-6) - m1(1 - 1e-6)) / 2e-6).T
    rates = {"M1": ("-2*theta*X + 2*Y - 6", "-X + 2*Y + 1"), "M2": ("-2*X + 2*theta*Y - 6", "-X + 2*Y + theta")}
    return {
        name: plantfit.Problem(
            parameters={"theta": 1.0},
            states={"X": {"initial": 8, "rate": first}, "Y": {"initial": 2, "rate": second}},
            noise={"X": {"sigma": 0.25**0.5}, "Y": {"sigma": 0.75**0.5}},
            experiments=[{"data": {"t": LINEAR_TIMES, "X": x, "Y": y}}],
        )
        for name, (first, second) in rates.items()
    }


def monod(time, mu_max, ks, yxs, ms, kd):
    def rates(_, state):
        x, s = state
        growth = mu_max * max(s, 0) / (ks + max(s, 0)) * x
        return growth - kd * x, -growth / yxs - ms * x

    return solve_ivp(rates, (0, time), (0.5, 3.0), rtol=1e-6).y[:, -1]


def monod_against_others(random):
    """Each time has a Monod culture of its own, with parameters drawn afresh. The true model comes first."""
    draws = random.normal(list(GROWTH_MEANS.values()), GROWTH_SPREADS, (len(GROWTH_TIMES), 5))
    x, s = np.array([monod(time, *draw) for time, draw in zip(GROWTH_TIMES, draws, strict=True)]).T
    return {
        name: plantfit.Problem(
            parameters={key: {"value": value, "lower": 0, "upper": 20} for key, value in GROWTH_MEANS.items()},
            definitions={"mu": kinetics},
            states={"X": {"initial": 0.5, "rate": "mu*X - kd*X"}, "S": {"initial": 3, "rate": "-mu*X/yxs - ms*X"}},
            noise={"X": {"sigma": 0.15**0.5}, "S": {"sigma": 0.15**0.5}},
            experiments=[{"data": {"t": GROWTH_TIMES, "X": x, "S": s}}],
        )
        for name, kinetics in KINETICS.items()
    }
