"""Every criterion beyond plain least squares, as a stage between the solver and the optimiser.

`likelihood` joins the parts: `time_errors` and `patterns` standardise the residuals, a law from `normal`, `correlated`
or `robust` weighs them, and `priors` adds rows. `refusals` says which of them cannot be combined.
"""
