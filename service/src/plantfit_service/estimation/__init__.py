"""Finding the parameters that fit best: the problem, its objective, the optimiser, and `fit.fit` in front."""
