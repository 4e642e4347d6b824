"""The standard health and reflection services."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from plantfit_service.server.listener import SERVICE

_THREADS = 4
_SERVING, _NOT_SERVING = health_pb2.HealthCheckResponse.SERVING, health_pb2.HealthCheckResponse.NOT_SERVING


class Health:
    """Not ready until `set_ready`. It has threads of its own, so it answers however many calls are stuck."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS, "plantfit-health")
        self._servicer = health.HealthServicer(experimental_thread_pool=self._threads)
        check = self._servicer.Check

        def check_apart(request: Any, context: grpc.ServicerContext) -> Any:
            return check(request, context)

        vars(check_apart)["experimental_thread_pool"] = self._threads
        vars(self._servicer)["Check"] = check_apart
        self.set_ready(False)

    def set_ready(self, is_ready: bool) -> None:
        self.is_ready = is_ready
        for service in ("", SERVICE.full_name):
            self._servicer.set(service, _SERVING if is_ready else _NOT_SERVING)

    def add_to(self, server: grpc.Server) -> None:
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)
        reflection.enable_server_reflection([SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME], server)

    def close(self) -> None:
        self._threads.shutdown()
