"""Bounded least squares by a trust-region Levenberg-Marquardt method. It knows nothing of models.

`system` is what a residual function fills in, `triangle` compresses it, `step` proposes a step and
`bend` or `secant` corrects it, `loop` judges steps and stops, `watch` notices a search gone astray, and `minimiser` is
the way in from Python. Constraints and L1 take `sqp` instead, with its `region` and `subproblem`.
"""
