"""What a plan is good for: one module for each kind of criterion."""
