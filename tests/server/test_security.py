"""A real server with TLS, client certificates and tokens, and the rules on where a server may listen."""

from pathlib import Path

import grpc
import pytest
import trustme
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import plantfit
from plantfit.cli.main import main
from plantfit.route import Route
from plantfit.v1.fit_pb2 import FitRequest
from plantfit_service.server.flags import read_settings
from tests.server.calls import refusal
from tests.server.processes import Served, eventually
from tests.server.samples import METHODS, method_on, problem, requests

TOKENS = ("old-secret", "new-secret")
EXAMPLE = Path(__file__).parents[2] / "examples" / "enzyme" / "problem.toml"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, ours, theirs = tmp_path_factory.mktemp("secrets"), trustme.CA(), trustme.CA()
    for name, authority in (("server", ours), ("client", ours), ("stranger", theirs)):
        issued = authority.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    ours.cert_pem.write_to_path(folder / "ca.crt")
    theirs.cert_pem.write_to_path(folder / "other-ca.crt")
    (folder / "tokens").write_text("\r\n".join(TOKENS) + "\n\n")
    (folder / "token").write_text(TOKENS[1])
    (folder / "empty").write_text("\n")
    return folder


@pytest.fixture(scope="module")
def server(files):
    tls = ("--tls-cert", files / "server.crt", "--tls-key", files / "server.key", "--client-ca", files / "ca.crt")
    with Served(*tls, PLANTFIT_TOKEN_FILE=str(files / "tokens")) as served:
        yield served


def identity(files, name="client", authority="ca"):
    certificate = {"client_cert": files / f"{name}.crt", "client_key": files / f"{name}.key"} if name else {}
    return {"tls_ca": files / f"{authority}.crt", **certificate}


def bearing(text):
    return () if text is None else (("authorization", text),)


@pytest.mark.parametrize("name", METHODS)
def test_a_missing_or_wrong_token_is_refused(server, files, name):
    with Route(server.address, **identity(files)).open() as channel:
        method = method_on(channel, name)
        for header in (None, "", "Bearer ", "Bearer new-secre", "Bearer new-secret2", "Basic new-secret", "new-secret"):
            with pytest.raises(grpc.RpcError) as caught:
                method(requests(name)[0], timeout=60, metadata=bearing(header))
            assert caught.value.code() == grpc.StatusCode.UNAUTHENTICATED
        assert method(requests(name)[0], timeout=60, metadata=bearing(f"Bearer {TOKENS[0]}")).ByteSize()


@pytest.mark.parametrize("who", [(None, "ca"), ("stranger", "ca"), ("client", "other-ca"), None])
def test_a_missing_or_wrong_certificate_is_refused_whatever_the_token(server, files, who):
    with Route(server.address, **(identity(files, *who) if who else {})).open() as channel:
        for name in METHODS:
            with pytest.raises(grpc.RpcError) as caught:
                method_on(channel, name)(requests(name)[0], timeout=60, metadata=bearing(f"Bearer {TOKENS[0]}"))
            assert caught.value.code() == grpc.StatusCode.UNAVAILABLE


def test_reflection_needs_a_token_and_health_does_not(server, files):
    with Route(server.address, **identity(files)).open() as channel:
        assert HealthStub(channel).Check(HealthCheckRequest(), timeout=60).status == HealthCheckResponse.SERVING
        services = ProtoReflectionDescriptorDatabase(channel).get_services
        refusal(lambda *_, **__: services(), None, grpc.StatusCode.UNAUTHENTICATED)
    eventually(lambda: server.metric("grpc_server_handled_total", grpc_method="other", grpc_code="Unauthenticated"))


def test_the_client_and_the_command_line_get_in_and_the_log_keeps_the_secret(server, files, capsys, monkeypatch):
    fit = plantfit.Problem.from_proto(FitRequest(problem=problem()).problem)
    with plantfit.Client(server.address, **identity(files), token_file=files / "token") as client:
        assert client.fit(fit).converged
        assert client.fit(fit, progress=id).converged
    flags = [f"--{name.replace('_', '-')}={file}" for name, file in identity(files).items()]
    command = ["fit", str(EXAMPLE), "--server", server.address, *flags]
    assert main(command) == 3
    assert "needs a bearer token" in capsys.readouterr().err
    monkeypatch.setenv("PLANTFIT_TOKEN_FILE", str(files / "token"))
    assert main(command) == 0
    eventually(lambda: "UNAUTHENTICATED" in server.log_text() and '"converged"' in server.log_text())
    assert "secret" not in server.log_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--token-file empty", "empty: holds no token"),
        ("--token-file absent", "absent: cannot be read"),
        ("--tls-cert server.crt", "go together"),
        ("--tls-cert server.crt --tls-key client.key", "are not a certificate and its own key"),
        ("--tls-cert server.crt --tls-key server.key --client-ca token", "token: holds no certificate"),
        ("--client-ca ca.crt", "needs TLS"),
    ],
)
def test_a_server_does_not_start_on_faulty_secrets(files, flags, cause, capsys, monkeypatch):
    monkeypatch.chdir(files)
    assert main(["serve", "--listen", "127.0.0.1:0", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


# These tests read settings and lay out routes. They start nothing, so no socket is opened.
@pytest.mark.parametrize(
    ("flags", "is_allowed"),
    [
        ("--listen localhost:1 --metrics [::1]:2 --dask tcp://127.0.0.1:3", True),
        ("--listen 0.0.0.0:1", False),
        ("--listen [::]:1", False),
        ("--listen localhost.example:1", False),
        ("--metrics 0.0.0.0:1", False),
        ("--listen 0.0.0.0:1 --token-file t", False),
        ("--listen 0.0.0.0:1 --tls-cert c --tls-key k", False),
        ("--listen 0.0.0.0:1 --tls-cert c --tls-key k --token-file t", True),
        ("--listen 0.0.0.0:1 --tls-cert c --tls-key k --client-ca a", True),
        ("--listen 0.0.0.0:1 --insecure", True),
        ("--dask tcp://scheduler.example:1", False),
        ("--dask tls://scheduler.example:1", True),
    ],
)
def test_other_addresses_need_protection_or_consent(flags, is_allowed):
    if is_allowed:
        assert read_settings(flags.split())
    else:
        with pytest.raises(plantfit.InputError, match="--insecure"):
            read_settings(flags.split())


def test_a_token_leaves_the_machine_unencrypted_only_by_consent(files):
    with pytest.raises(plantfit.InputError, match="unencrypted"):
        Route("plant.example:1", token_file=files / "token")
    for options in ({"tls": True}, {"insecure": True}):
        assert Route("plant.example:1", token_file=files / "token", **options).metadata == bearing("Bearer new-secret")
