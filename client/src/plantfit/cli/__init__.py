"""The `plantfit` command."""
