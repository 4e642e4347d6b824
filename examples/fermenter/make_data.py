"""Simulates the two runs with SciPy, and writes their CSV files beside this one."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

MU_MAX, K1, K2, YIELD, S_FEED = 1.0, 0.03, 0.5, 0.5, 10.0
BEST_S = np.sqrt(K1 / K2)
SIGMAS = np.sqrt([0.01, 0.001, 0.01])
STARTS = {"first": (1.0, BEST_S, 1.0), "second": (0.5, BEST_S, 1.5)}
TIMES = np.linspace(0, 3.8, 101)
ROWS_PER_STEP = 5


def growth_rate(s):
    return MU_MAX * s / (K2 * s**2 + s + K1)


def rates(_, state, feed):
    x, s, v = state
    return [growth_rate(s) * x - feed * x / v, -growth_rate(s) * x / YIELD + feed * (S_FEED - s) / v, feed]


def growth_optimal_feed(times, x0, v0):
    """The feed that holds the substrate where growth is fastest."""
    rate = growth_rate(BEST_S)
    return rate / (YIELD * (S_FEED - BEST_S)) * x0 * v0 * np.exp(rate * times)


def simulate(start, rng):
    """Rows of t, F, X, S and V. The feed is the growth-optimal one in steps, each off by a random share."""
    steps = growth_optimal_feed(TIMES[::ROWS_PER_STEP], start[0], start[2])
    feeds = np.repeat((steps * rng.normal(1, 0.5, len(steps))).clip(0).round(4), ROWS_PER_STEP)[: len(TIMES)]
    states = [np.array(start)]
    for first, last, feed in zip(TIMES, TIMES[1:], feeds, strict=False):
        states.append(
            solve_ivp(rates, (first, last), states[-1], "LSODA", args=(feed,), rtol=1e-10, atol=1e-12).y[:, -1]
        )
    return np.column_stack((TIMES, feeds, states + SIGMAS * rng.normal(size=(len(TIMES), 3))))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for name, start in STARTS.items():
        file = Path(__file__).with_name(f"{name}.csv")
        np.savetxt(file, simulate(start, generator), "%.4f", ",", header="t,F,X,S,V", comments="")
