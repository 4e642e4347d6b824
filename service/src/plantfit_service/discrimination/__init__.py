"""Which of several models the same data support."""
