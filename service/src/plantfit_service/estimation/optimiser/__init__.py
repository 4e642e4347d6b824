"""Bounded least squares by a trust-region Levenberg-Marquardt method. It knows nothing of models.

`system` is what a residual function fills in, `triangle` compresses it, `step` proposes a step and
`bend` curves it, `loop` judges steps and stops, and `minimiser` is the way in from Python.
"""
