"""`plantfit serve` and its neighbours as real processes, on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.server.calls import connect

WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Served:
    """A server that is ready. Use it with `with`, which kills it."""

    def __init__(self, *flags, port=0, **variables):
        addresses = ("--listen", f"127.0.0.1:{port}", "--metrics", "127.0.0.1:0")
        command = [sys.executable, "-m", "plantfit", "serve", *addresses, *map(str, flags)]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed on exit)
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=self._log, text=True, env=os.environ | variables
        )
        lines = [self.process.stdout.readline() for _ in range(2)]
        assert all(lines), self.log_text()
        self.address, self.http = (line.split()[-1] for line in lines)
        self.channel = connect(self.address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()
        self.process.kill()
        self.process.communicate()
        self._log.close()

    def log_text(self):
        return os.pread(self._log.fileno(), 2**28, 0).decode()

    def log(self):
        """The finished lines, but for the plain words with which a first start compiles its kernels."""
        return [json.loads(line) for line in self.log_text().split("\n")[:-1] if not line.startswith("plantfit: comp")]

    def metric(self, name, **labels):
        """The sum over the series of this name that have these labels."""
        families = text_string_to_metric_families(fetch(f"http://{self.http}/metrics")[1])
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        assert samples, name
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen([*map(str, command)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def fetch(url, body=None, headers=()):
    """The status and text of the reply; (None, "") if nothing listens there yet."""
    try:
        with WITHOUT_PROXY.open(urllib.request.Request(url, body, dict(headers)), timeout=60) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as reply:
        return reply.code, reply.read().decode()
    except OSError:
        return None, ""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, seconds=30):
    """Waits for the condition to hold, and returns its value."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.02)
    return value
