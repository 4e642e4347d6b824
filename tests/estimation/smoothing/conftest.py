import pytest

import plantfit


@pytest.fixture
def smooth(client):
    """`smooth(data, **tables)` fits one experiment by smoothing. `run` has the experiment's other keys."""

    def fit(data, run=None, fit=None, **tables):
        experiments = [{"name": "run", "data": data} | (run or {})]
        options = {"method": "smoothing"} | (fit or {})
        return client.fit(plantfit.Problem(experiments=experiments, fit=options, **tables))

    return fit
