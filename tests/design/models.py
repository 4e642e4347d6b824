"""Small models with closed forms, and the criteria computed from those, apart from the code under test."""

import numpy as np

import plantfit

KNOWN = {"covariance": "known"}


def times_of(design):
    return [sample.time for sample in design.samples]


def errors_of(design):
    return [parameter.standard_error_planned for parameter in design.parameters]


def decay(**tables):
    """x = exp(-k t)."""
    return plantfit.Problem(**{"parameters": {"k": 0.4}, "states": {"x": {"initial": 1, "rate": "-k*x"}}} | tables)


def line(**tables):
    return plantfit.Problem(**{"parameters": {"a": 1, "b": 1}, "outputs": {"y": "a + b*t"}} | tables)


def chain(**tables):
    """A -> B -> C from A = 1, with the rates 0.7 and 0.2 (Box and Lucas, 1959)."""
    states = {"A": {"initial": 1, "rate": "-k1*A"}, "B": {"initial": 0, "rate": "k1*A - k2*B"}}
    return plantfit.Problem(**{"parameters": {"k1": 0.7, "k2": 0.2}, "states": states} | tables)


def chain_values(time, name, rates=(0.7, 0.2)):
    k1, k2 = rates
    return np.exp(-k1 * time) if name == "A" else k1 / (k1 - k2) * (np.exp(-k2 * time) - np.exp(-k1 * time))


def chain_row(time, name):
    """The derivatives by the logarithms of the rates, by complex steps."""
    rates = np.array([0.7, 0.2])
    return np.array([chain_values(time, name, rates * (1 + 1e-30j * unit)).imag / 1e-30 for unit in np.eye(2)])


def psi(rows, kappa):
    """Stortelder's (5.5) for rows [..., row, parameter]."""
    rows = np.asarray(rows)
    values = np.maximum(np.linalg.eigvalsh(rows.swapaxes(-1, -2) @ rows), 1e-30)
    if kappa == 0:
        return np.exp(np.log(values).mean(axis=-1))
    return values[..., 0] if kappa == -np.inf else (values**kappa).mean(axis=-1) ** (1 / kappa)


def chain_psi(design, kappa=0):
    return psi([chain_row(sample.time, sample.name) for sample in design.samples], kappa)
