"""`python -m plantfit_service.server.ready` exits with 0 if the server in this container is ready."""

import os
import sys
from http import HTTPStatus
from http.client import HTTPConnection

if __name__ == "__main__":
    port = int(os.environ["PLANTFIT_METRICS"].rpartition(":")[2])
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", "/readyz")
        sys.exit(None if connection.getresponse().status == HTTPStatus.OK else "not ready")
    except OSError as error:
        sys.exit(f"no answer: {error}")
