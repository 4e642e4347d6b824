"""A server in a process of its own, on loopback."""

import contextlib
import subprocess
import sys

import plantfit


@contextlib.contextmanager
def remote_client(*flags):
    command = [sys.executable, "-m", "plantfit", "serve", "--listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            with plantfit.Client(server.stdout.readline().split()[-1]) as client:
                yield client
        finally:
            server.terminate()
