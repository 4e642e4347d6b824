"""Moving-horizon estimation: the parameters and states of a running process, one update at a time."""
