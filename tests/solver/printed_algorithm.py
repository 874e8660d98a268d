"""Algorithm 1 as it is printed: a loop over the members, with E_M, m_M and the gradient of Φ."""

import numpy as np


def printed_epsilon(U, G, precision):
    C = U.T @ U / len(U) - np.outer(U.mean(axis=0), U.mean(axis=0))
    return 1 / np.abs(np.linalg.eigvals(C @ G.T @ precision @ G).real).max()


def printed_step(U, G, precision, y, epsilon, subsets, xi=None, guard=False):
    """`y` may have a row for each member, for perturbed data."""
    moved, data = np.empty_like(U), np.broadcast_to(y, (len(U), len(G)))
    for j, u in enumerate(U):
        chosen = U[subsets[j]]
        m_M = chosen.mean(axis=0)
        E_M = chosen.T @ chosen / len(chosen)
        residual = data[j] - G @ u
        gradient = -G.T @ (precision @ residual)
        drift = -(E_M - np.outer(m_M, m_M)) @ gradient
        size = epsilon
        if guard:
            change = G @ drift
            size = min(epsilon, (change @ precision @ residual) / (change @ precision @ change))
        moved[j] = u + size * drift + (0 if xi is None else np.sqrt(epsilon) * xi[j])
    return moved
