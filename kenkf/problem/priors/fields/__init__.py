"""Stationary Gaussian fields on grids and meshes: covariance, draws and principal components."""
