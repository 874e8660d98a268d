import numpy as np


def z(R0, R1, C, f):
    return R0 + R1 / (1 + 2j * np.pi * f * R1 * C)
