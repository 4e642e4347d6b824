"""A gRPC server with nothing of plantfit's own: `python -m tests.benchmarks.bare_server REPLY_BYTES [CASE]`.

It prints its port, and answers with zeros until its input ends. Given a case, it first computes that fit.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc


def serve(reply_bytes, case=None):
    reply, compute = bytes(int(reply_bytes)), None
    if case:
        from tests.benchmarks import problems

        compute = problems.computation(problems.find(case))

    def answer(request, context):
        if compute:
            compute()
        return reply

    handler = grpc.method_handlers_generic_handler("Bare", {"Echo": grpc.unary_unary_rpc_method_handler(answer)})
    server = grpc.server(ThreadPoolExecutor(8), [handler])
    print(server.add_insecure_port("127.0.0.1:0"), flush=True)
    server.start()
    sys.stdin.read()


if __name__ == "__main__":
    serve(*sys.argv[1:])
