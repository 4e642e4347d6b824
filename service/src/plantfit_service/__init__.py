"""The plantfit service. Programs use it through the `plantfit` client."""
