"""The combinations that a rank-deficient fit names."""

import numpy as np
import pytest

import plantfit

TIMES = np.linspace(0, 4, 9)


@pytest.mark.parametrize(
    ("rate", "start", "expected"),
    [
        ("a*b", {"a": 1, "b": 1}, ["a*b"]),
        ("a + b", {"a": 1, "b": 1}, ["a + b"]),
        ("a - 2*b", {"a": 3, "b": 0.7}, ["a - 2*b"]),
        ("a*sqrt(c)/b^2", {"a": 3, "b": {"value": 2, "scale": "log"}, "c": 7}, ["a*c^0.5/b^2"]),
        ("a/c + t*b/c", {"a": 1e-9, "b": 2e-9, "c": 3e-9}, ["a/c", "b/c"]),
        ("a + 0*b", {"a": 1, "b": 1}, []),
    ],
)
def test_what_the_data_fix_is_named(client, rate, start, expected):
    problem = plantfit.Problem(
        parameters=start,
        states={"x": {"initial": 1, "rate": f"-({rate})*x"}},
        experiments=[{"data": {"t": TIMES, "x": np.exp(-0.5 * TIMES - 0.02 * TIMES**2)}}],
    )
    result = client.fit(problem)
    assert result.identifiability.combinations == expected
    (warning,) = (each for each in result.warnings if each.kind == "undetermined")
    assert warning.message.endswith(
        f"What the data do fix is {' and '.join(expected)}." if expected else "measurements."
    )
    assert all(np.isinf(result.parameters[name].standard_error) for name in warning.names)
