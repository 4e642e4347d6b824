"""The commands: their output, their exit codes, and no tracebacks."""

import json
import math
import socket
import subprocess
import sys

import pytest


@pytest.fixture
def remote(command, client):
    """Like `command`, but on the server that the tests share."""
    return lambda *arguments: command(*arguments, "--server", client.address)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=False)


def test_fit_starts_its_own_server_and_prints_a_table(command, decay):
    code, output, _ = command("fit", decay())
    assert code == 0
    assert output.startswith("Converged")
    row = next(line.split() for line in output.splitlines() if line.startswith("k "))
    assert float(row[1]) == pytest.approx(0.5, abs=1e-5)


def test_simulate_prints_sensitivities(remote, decay):
    code, output, _ = remote("simulate", "--sensitivities", decay("[simulate]\ntimes = [2]"))
    _, header, _, row = output.splitlines()
    assert (code, header.split()) == (0, ["t", "x", "dx/dk"])
    assert list(map(float, row.split())) == pytest.approx([2, math.exp(-2), -2 * math.exp(-2)], rel=1e-5)


def test_a_fit_that_stops_short_prints_its_point_and_exits_1(remote, decay):
    code, output, errors = remote("fit", decay("[fit]\nmax_iterations = 1"), "--json")
    response = json.loads(output)
    assert (code, response["converged"], response["parameters"][0]["name"]) == (1, False, "k")
    assert errors.startswith("warning: ")


@pytest.mark.parametrize(("rate", "expected"), [("log(-k*x)", 1), ("-k*", 2)])
def test_a_failure_is_one_line_that_names_the_file(remote, decay, rate, expected):
    path = decay(swap=("-k*x", rate))
    code, output, errors = remote("simulate", path)
    assert (code, output, errors.count("\n")) == (expected, "", 1)
    assert errors.startswith(f"error: {path}: ")


def test_a_bad_file_does_not_stop_the_others(remote, decay, tmp_path):
    code, output, errors = remote("check", decay(), tmp_path / "absent.toml", "--json", decay())
    assert code == 2
    assert [json.loads(line)["experiments"] for line in output.splitlines()] == [["batch"], ["batch"]]
    assert "absent.toml" in errors


def test_a_column_left_out_is_a_warning(remote, decay):
    path = decay()
    path.with_name("batch.csv").write_text("t,x,remark\n1,0.6,cloudy\n")
    code, _, errors = remote("check", path)
    assert code == 0
    assert errors.startswith("warning: ")
    assert "'remark'" in errors


def test_an_unreachable_server_exits_3(command, decay):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        code, _, errors = command("fit", decay(), "--server", address)
    assert code == 3
    assert address in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "usage: plantfit"),
        (["fitt"], "did you mean 'fit'?"),
        (["fit"], "FILE"),
        (["fit", "problem.toml", "--timeout", "0"], "positive number of seconds"),
        (["serve", "--no-such-flag"], "--no-such-flag"),
    ],
)
def test_bad_arguments_exit_2(command, arguments, message):
    code, output, errors = command(*arguments)
    assert (code, output) == (2, "")
    assert message in errors


def test_help_imports_neither_grpc_nor_protobuf():
    run = python(
        "import sys; sys.modules['grpc'] = sys.modules['google'] = sys.modules['plantfit_service'] = None\n"
        "from plantfit.cli.main import main; sys.exit(main(['--help']))"
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "simulate" in run.stdout


def test_the_client_alone_calls_a_server_and_otherwise_says_what_to_install(client, decay):
    alone = (
        "import sys; sys.modules['numpy'] = sys.modules['plantfit_service'] = None\n"
        "from plantfit.cli.main import main; sys.exit(main({!r}))"
    )
    assert python(alone.format(["check", str(decay()), "--server", client.address])).returncode == 0
    run = python(alone.format(["check", str(decay())]))
    assert run.returncode == 3
    assert "Install the package `plantfit`" in run.stderr


def test_a_timeout_does_not_pay_for_loading_the_embedded_server(decay):
    code = f"""
import sys, plantfit
with plantfit.Client.embedded() as client:
    send = client.connection.call
    def watched(*arguments, **options):
        before = set(sys.modules)
        reply = send(*arguments, **options)
        print([name for name in set(sys.modules) - before if name.startswith(("plantfit_service", "scipy", "sympy"))])
        return reply
    client.connection.call = watched
    client.fit(plantfit.load({str(decay())!r}), timeout=60)
"""
    assert python(code).stdout.strip() == "[]"
