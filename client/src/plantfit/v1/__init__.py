"""The messages and stubs of the contract, generated from proto/ by `make stubs`."""
