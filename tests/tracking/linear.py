"""Two tanks in a row with an unknown feed: a linear Gaussian model, and a textbook Kalman filter for it."""

import numpy as np
from scipy.linalg import expm

import plantfit

# The vector is (a, b, feed); the input u is held between the times.
RATES = np.array([[-0.5, 0, 1, 2], [0.5, -0.3, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
SEEN = {"b": np.array([0, 1, 0]), "total": np.array([1, 1, 0.5])}
SIGMAS = {"b": 0.1, "total": 0.3}
START, UNCERTAINTY, WANDER = np.array([1, 2, 0.5]), np.array([0.5, 0.4, 0.3]), np.array([0.05, 0.02, 0.03])


def problem(feed=None, **options):
    return plantfit.Problem(
        parameters={"feed": {"value": 0.5} | (feed or {})},
        inputs={"u": 0},
        states={"a": {"initial": 1, "rate": "-0.5*a + feed + 2*u"}, "b": {"initial": 2, "rate": "0.5*a - 0.3*b"}},
        outputs={"total": "a + b + 0.5*feed"},
        noise=SIGMAS,
        track={
            "uncertainty": dict(zip(("a", "b", "feed"), UNCERTAINTY, strict=True)),
            "process_noise": {"a": WANDER[0], "b": WANDER[1]},
            "drift": {"feed": WANDER[2]},
        }
        | options,
    )


def step(interval):
    """The transition matrix and the response to the input."""
    both = expm(RATES * interval)
    return both[:3, :3], both[:3, 3]


def simulate(count, seed=1, *, regular=False):
    """Rows of (time, readings), drawn from the model itself. A fifth of the measurements are missing."""
    random = np.random.default_rng(seed)
    truth, time, rows = START + UNCERTAINTY * random.standard_normal(3), 0.0, []
    for _ in range(count):
        readings = {name: row @ truth + SIGMAS[name] * random.standard_normal() for name, row in SEEN.items()}
        readings = {name: value for name, value in readings.items() if random.random() > 0.2}
        rows.append((time, readings | {"u": random.uniform(-1, 1)}))
        interval = 0.5 if regular else random.uniform(0.2, 0.8)
        transition, response = step(interval)
        truth = transition @ truth + response * rows[-1][1]["u"] + WANDER * interval**0.5 * random.standard_normal(3)
        time += interval
    return rows


class Kalman:
    def __init__(self):
        self.mean, self.covariance, self.time, self.u = START.astype(float), np.diag(UNCERTAINTY**2), 0.0, 0.0

    def predict(self, time):
        transition, response = step(time - self.time)
        self.mean = transition @ self.mean + response * self.u
        self.covariance = transition @ self.covariance @ transition.T + np.diag(WANDER**2) * (time - self.time)
        self.time = time

    def update(self, time, readings):
        """Gives the innovations and their standard deviations."""
        self.predict(time)
        self.u = readings.get("u", self.u)
        names = [name for name in SEEN if name in readings]
        seen = np.array([SEEN[name] for name in names]).reshape(-1, 3)
        innovations = np.array([readings[name] for name in names]) - seen @ self.mean
        spread = seen @ self.covariance @ seen.T + np.diag([SIGMAS[name] ** 2 for name in names])
        gain = self.covariance @ seen.T @ np.linalg.inv(spread)
        self.mean, self.covariance = self.mean + gain @ innovations, self.covariance - gain @ spread @ gain.T
        return innovations, np.sqrt(spread.diagonal())

    @property
    def numbers(self):
        return np.concatenate((self.mean, np.sqrt(self.covariance.diagonal())))


def filtered(rows):
    kalman = Kalman()
    for row in rows:
        kalman.update(*row)
    return kalman


def numbers(result):
    """Laid out as Kalman.numbers."""
    estimates = [*result.states, *result.parameters]
    return np.array([each.value for each in estimates] + [each.standard_error for each in estimates])


def follow(tracker, rows):
    """The last result."""
    return [tracker.update(*row) for row in rows][-1]


def statuses(result):
    return [each.status for each in result.innovations]
