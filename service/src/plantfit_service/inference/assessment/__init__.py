"""The costly checks of a fit. `run.assess` is the front door."""
