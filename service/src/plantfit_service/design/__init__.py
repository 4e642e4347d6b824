"""What to measure next, when, and under which conditions."""
