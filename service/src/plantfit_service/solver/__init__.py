"""Integration of compiled models, with sensitivities."""
