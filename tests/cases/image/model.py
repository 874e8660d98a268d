import numpy as np

X, Y = np.meshgrid(np.arange(12.0), np.arange(9.0))


def spot(A, x0, y0, s):
    return A * np.exp(-((X - x0) ** 2 + (Y - y0) ** 2) / (2 * s**2))
