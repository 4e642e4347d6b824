"""Published answers, through the client and the server, from each file's own start and with no options."""

import json
import math
import re
import shutil

import numpy as np
import pytest

import plantfit

NIST = (
    "Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2 Lanczos1 Lanczos2 "
    "Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43 Roszman1 Thurber"
)


@pytest.fixture
def fit(client, cases):
    def fit_file(name):
        result = client.fit(plantfit.load(cases / name))
        assert result.converged, result.stop_message
        return result

    return fit_file


def each(result, field="value"):
    return [getattr(estimate, field) for estimate in result.parameters]


def test_enzyme(fit):
    result = fit("enzyme/problem.toml")
    assert each(result) == pytest.approx([0.68330, 0.31156, 0.21184], abs=1e-5)
    assert each(result, "independent_half_width") == pytest.approx([0.07621, 0.06773, 0.005438], rel=2e-4)
    assert result.initial_sum_of_squares == pytest.approx(0.84821, abs=1e-5)
    assert result.sum_of_squares == pytest.approx(5.1379e-4, rel=3e-5)
    assert (result.identifiability.rank, result.degrees_of_freedom, len(result.warnings)) == (3, 17, 0)


@pytest.mark.parametrize(
    ("variant", "expected"), [("I", 0.0518495), ("II", 0.0559157), ("III", 0.1016752), ("IV", 0.1644614)]
)
def test_barnes(fit, variant, expected):
    assert fit(f"barnes/{variant}.toml").sum_of_squares == pytest.approx(expected, rel=2e-5)


def test_pinene(fit):
    result = fit("pinene/problem.toml")
    assert result.sum_of_squares == pytest.approx(19.8721669, rel=1e-5)
    assert each(result) == pytest.approx([5.92585e-5, 2.96340e-5, 2.04729e-5, 2.74468e-4, 3.99795e-5], rel=3e-5)


def test_marine(fit):
    result = fit("marine/problem.toml")
    assert result.sum_of_squares == pytest.approx(1.97465297e7, rel=1e-6)
    growth = [0.69201, 0.80768, 0.46535, 0.47108, 0.48217, 0.64376, 0.54229]
    mortality = [0.27431, 0.10251, 0.24818, 0.10718, 0.00141, 0, 0.31998, 0.43919]
    assert each(result)[:15] == pytest.approx(growth + mortality, abs=3e-5)
    assert [warning.names for warning in result.warnings if warning.kind == "on_bound"] == [["m6"]]


def log_errors(result):
    return np.divide(each(result, "standard_error"), each(result))


def test_pinene_by_the_determinant(fit):
    result = fit("pinene/determinant.toml")
    assert result.noise.determinant == pytest.approx(28.39102, rel=1e-4)
    assert np.log(each(result)) == pytest.approx([-9.73070, -10.46739, -12.3072, -8.07192, -9.75716], abs=1e-3)
    assert log_errors(result) == pytest.approx([0.021, 0.042, 3.92, 0.124, 0.21], rel=0.03, abs=1e-3)


def test_pinene_without_pyronene(fit):
    result = fit("pinene/determinant-no-pyronene.toml")
    assert result.noise.determinant == pytest.approx(28.98981, rel=1e-4)
    assert each(result) == pytest.approx([5.954e-5, 2.816e-5, 30.741e-5, 5.717e-5], rel=3e-4)


def test_pinenes_five_species_are_dependent(client, cases):
    problem = plantfit.load(cases / "pinene/problem.toml")
    problem.proto.fit.MergeFrom(plantfit.Problem(fit={"covariance": "full"}).proto.fit)
    with pytest.raises(plantfit.InputError, match=r"linearly dependent: .*pyronene"):
        client.fit(problem)


def test_oil_shale_at_one_temperature(fit):
    result = fit("oilshale/673K.toml")
    assert result.noise.determinant == pytest.approx(428.049, rel=1e-4)
    assert np.log(each(result)[:4]) == pytest.approx([-4.06410, -4.72035, -3.91167, -4.55698], abs=1e-4)
    assert each(result)[4] == pytest.approx(7.77152, abs=1e-3)
    errors = [*log_errors(result)[:4], each(result, "standard_error")[4]]
    assert errors == pytest.approx([0.1219, 0.2524, 0.1117, 0.0645, 0.5263], rel=0.01)


def test_oil_shale_at_six_temperatures(fit):
    result = fit("oilshale/problem.toml")
    assert result.noise.determinant == pytest.approx(1482398.4, rel=1e-4)
    values = [-1.92051, -2.27651, -2.19501, -3.02457, 38.1387, 34.2508, 34.4134, 36.1218, 4.40610, -24.6694]
    assert each(result) == pytest.approx(values, rel=1e-4)
    errors = [0.079, 0.127, 0.076, 0.164, 1.956, 3.303, 1.848, 3.864, 0.227, 3.311]
    assert each(result, "standard_error") == pytest.approx(errors, rel=0.01)


def test_yorks_line(client, cases):
    problem = plantfit.Problem(
        parameters={"intercept": 5, "slope": -0.5},
        outputs={"y": "intercept + slope*t"},
        experiments=[{"data": str(cases / "york/points.csv")}],
        fit={"covariance": "known"},
    )
    result = client.fit(problem)
    assert each(result) == pytest.approx([5.479910224, -0.480533407], rel=1e-8)
    assert each(result, "standard_error") == pytest.approx([0.294970735, 0.057985009], rel=1e-7)
    assert result.sum_of_squares / result.degrees_of_freedom == pytest.approx(1.483294149, rel=1e-8)


def test_gasoil(fit):
    result = fit("gasoil/problem.toml")
    assert result.sum_of_squares == pytest.approx(5.23659585e-3, rel=1e-5)
    assert each(result) == pytest.approx([11.84671, 8.34450, 1.00146], rel=3e-5)
    assert each(result, "standard_error") == pytest.approx([0.3264, 0.3078, 0.3493], abs=1e-4)


def test_tclab(fit):
    result = fit("tclab/problem.toml")
    assert result.sum_of_squares == pytest.approx(305.349368, rel=1e-5)
    assert each(result) == pytest.approx([0.041310, 0.010382, 6.06169], rel=1e-4)


def test_tclab_sine_determines_only_the_heat_loss(fit):
    result = fit("tclab/sine.toml")
    assert result.sum_of_squares == pytest.approx(60.832859, rel=1e-5)
    assert result.identifiability.rank == 3
    assert each(result)[0] == pytest.approx(0.041672, rel=1e-4)
    assert [math.isinf(error) for error in each(result, "standard_error")] == [False, True, True, True]


def test_dow(fit):
    result = fit("dow/problem.toml")
    found = {estimate.name: estimate.value for estimate in result.parameters}
    assert result.sum_of_squares <= 0.2836
    assert [found["E1"], found["Em1"], found["E2"]] == pytest.approx([18.008, 26.257, 18.819], rel=0.01)
    assert found["K1"] / found["K3"] == pytest.approx(1.502, rel=0.01)
    assert result.identifiability.rank == 8
    assert result.identifiability.combinations == ["K1/K3", "K2/K3"]
    assert [list(warning.names) for warning in result.warnings] == [["K1", "K2", "K3"]]


@pytest.mark.study
def test_dow_from_starts_that_are_off_by_up_to_ten(client, cases):
    problem, random = plantfit.load(cases / "dow/problem.toml"), np.random.default_rng(0)
    constants = [p for p in problem.proto.model.parameters if not p.name.startswith("E")]
    reached = 0
    for _ in range(100):
        result = client.fit(problem.with_values({p.name: p.value * 10 ** random.uniform(-1, 1) for p in constants}))
        reached += result.converged and result.sum_of_squares <= 0.2836
    assert reached >= 90


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", NIST.split())
def test_nist(client, cases, tmp_path, name, start):
    certified = json.loads((cases / "nist/certified.json").read_text())[name]
    text = (cases / f"nist/{name}.toml").read_text()
    text = re.sub(r"^(b\d) = .*", lambda line: f"{line[1]} = {certified[start][line[1]]!r}", text, flags=re.MULTILINE)
    (tmp_path / "problem.toml").write_text(text)
    shutil.copy(cases / f"nist/{name}.csv", tmp_path)
    result = client.fit(plantfit.load(tmp_path / "problem.toml"))
    assert result.converged, result.stop_message
    assert each(result) == pytest.approx(list(certified["values"].values()), rel=3e-7, abs=0)
    if name != "Lanczos1":  # its residuals are rounding errors
        errors = list(certified["standard_errors"].values())
        assert each(result, "standard_error") == pytest.approx(errors, rel=1e-5, abs=0)
