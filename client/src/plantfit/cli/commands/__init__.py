"""Every module here is a command: its docstring is its help, and `main(argv)` its exit code.

`plantfit --help` imports them all, so they leave gRPC and protobuf to be imported on use.
"""
