"""Results: typed, printable views of the responses, one module for each RPC."""
