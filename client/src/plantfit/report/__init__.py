"""Results as one self-contained HTML page, with a module for each kind of result."""
