"""The overlap of a model with scattered parameters and the data (Lorenz et al. 2006)."""
