"""One perturbed ES-MDA step, in kenkf and in the libraries that people would use instead."""

import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import kenkf
from benchmarks import problem
from benchmarks.measure import against, duration, isolated, median_seconds, table
from kenkf.support.arrays import Array

# d, K, J and the target against the faster peer.
CASES = [
    (256, 256, 12_800, 2.5),
    (1_000_000, 1000, 100, 2),
    (1000, 100_000, 100, 3),
    (10_000, 10_000, 1000, 2),
    (256, 256, 1000, 1.3),
    (2, 2, 100_000, 1.3),
]
IES_MODES = ["ies, in place", "ies, copying"]
PYESMDA_MODES = ["cholesky", "woodbury", "subspace_rescaled"]
PEER_SECONDS = 60
# The machine's speed drifts, so kenkf and the fastest peer are timed in turns.
TURNS = 3

Step = Callable[[], Array]


def _ies(X: Array, Y: Array, seed: int, overwrite: bool) -> Step:
    from iterative_ensemble_smoother import ESMDA

    smoother = ESMDA(np.full(len(Y), problem.NOISE_STD**2), problem.data(len(Y)), 1, seed)
    X, Y = X.copy(), Y.copy()

    def step() -> Array:
        smoother.prepare_assimilation(Y=Y, truncation=1.0, overwrite=overwrite)
        return smoother.assimilate_batch(X=X, overwrite=overwrite)

    return step


def _pyesmda(X: Array, Y: Array, seed: int, inversion: str) -> Step:
    from covmats import CovViaDiagonal
    from pyesmda import ESMDA

    smoother = ESMDA(
        problem.data(len(Y)),
        X,
        CovViaDiagonal(np.full(len(Y), problem.NOISE_STD**2)),
        lambda _: Y,
        n_assimilations=1,
        inversion_type=inversion,
        is_forecast_for_last_assimilation=False,
        random_state=np.random.default_rng(seed),
        batch_size=len(X),
        truncation=1.0,
    )

    def step() -> Array:
        smoother.solve()
        return smoother.m_posterior

    return step


def _peer(mode: str, members: Array, K: int) -> Callable[[int], Step]:
    """The peers hold a member in a column."""
    X, Y = np.ascontiguousarray(members.T), np.ascontiguousarray(problem.outputs(members, K).T)
    if mode in IES_MODES:
        return partial(_ies, X, Y, overwrite=mode == IES_MODES[0])
    return partial(_pyesmda, X, Y, inversion=mode)


def time_peer(mode: str, d: int, K: int, J: int) -> float:
    peer = _peer(mode, np.random.default_rng(0).standard_normal((J, d)), K)
    return median_seconds(lambda: peer(0))


def telling(d: int, K: int, solver: dict[str, object]) -> Callable[[], Callable[[], None]]:
    """Each call prepares a fresh inversion, and returns its first `tell`."""
    config = problem.config(d, K, solver)
    outputs = problem.outputs(kenkf.Inversion(config).ask(), K)

    def prepare() -> Callable[[], None]:
        inversion = kenkf.Inversion(config)
        inversion.ask()
        return lambda: inversion.tell(outputs)

    return prepare


def time_tell(d: int, K: int, solver: dict[str, object]) -> float:
    return median_seconds(telling(d, K, solver))


def one_assimilation(J: int) -> dict[str, object]:
    return {"method": "esmda", "assimilations": 1, "J": J}


def dgemm_rate() -> float:
    square = np.random.default_rng(0).standard_normal((3000, 3000))
    other, result = square.copy(), np.empty_like(square)
    return 2 * 3000**3 / median_seconds(lambda: lambda: np.matmul(square, other, out=result))


def product_flops(d: int, K: int, J: int) -> float:
    """A symmetric Gram matrix and the update's products, in the cheaper of the two spaces."""
    return min(J * K * K + 4 * J * K * d, J * J * K + 2 * J * J * d)


def speed() -> str:
    rate, rows = isolated(dgemm_rate), []
    for d, K, J, target in CASES:
        ours = isolated(time_tell, d, K, one_assimilation(J))
        times = {
            mode: isolated(time_peer, mode, d, K, J, limit=PEER_SECONDS)
            for mode in IES_MODES + PYESMDA_MODES
        }
        finished = {mode: seconds for mode, seconds in times.items() if isinstance(seconds, float)}
        fastest = min(finished, key=finished.__getitem__)
        turns = [(ours, finished[fastest])] + [
            (isolated(time_tell, d, K, one_assimilation(J)), isolated(time_peer, fastest, d, K, J))
            for _ in range(TURNS - 1)
        ]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        times[fastest] = finished[fastest] = theirs
        ratio = min(finished.values()) / ours
        ies = min((finished[m] for m in IES_MODES if m in finished), default=times[IES_MODES[0]])
        peers = map(duration, [ies, *(times[mode] for mode in PYESMDA_MODES)])
        floor, goal = (
            duration(product_flops(d, K, J) / rate),
            against(f"{target}×", ratio >= target),
        )
        rows.append(
            [f"{d:,}; {K:,}; {J:,}", floor, duration(ours), *peers, f"**{ratio:.1f}×**", goal]
        )
    header = ["d; K; J", "Floor", "kenkf", "ies", *PYESMDA_MODES, "Against the fastest", "Target"]
    return f"{table(header, rows)}\n\nThe measured DGEMM rate is {rate / 1e9:.0f} Gflop/s."


def _ours(members: Array, K: int, folder: Path) -> Callable[[int], Step]:
    np.save(folder / "members.npy", members)
    config = problem.config(members.shape[1], K, {"method": "esmda", "assimilations": 1})
    config["prior"] = {"u": {"kind": "samples", "file": folder / "members.npy"}}

    def step(seed: int) -> Array:
        inversion = kenkf.Inversion(config | {"seed": seed})
        inversion.tell(problem.outputs(inversion.ask(), K))
        return inversion.ensemble.T

    return lambda seed: partial(step, seed)


def departure(mode: str, d: int, K: int, J: int, repeats: int = 300) -> list[float]:
    """From the textbook update's mean and covariance, in standard errors, at the worst entry."""
    members = np.random.default_rng(0).standard_normal((J, d))
    Y, noise = problem.outputs(members, K), problem.NOISE_STD**2 * np.eye(K)
    joint = np.cov(np.c_[Y, members].T)
    gain = np.linalg.solve(joint[:K, :K] + noise, joint[:K, K:])
    mean = members + (problem.data(K) - Y) @ gain
    whiten = np.linalg.inv(np.linalg.cholesky(gain.T @ noise @ gain)).T
    with tempfile.TemporaryDirectory() as folder:
        side = _ours(members, K, Path(folder)) if mode == "kenkf" else _peer(mode, members, K)
        draws = np.array([(side(seed)().T - mean) @ whiten for seed in range(repeats)])
    flat = draws.reshape(-1, d)
    covariance = (flat.T @ flat / len(flat) - np.eye(d)) / np.sqrt((1 + np.eye(d)) / len(flat))
    return [np.abs(draws.mean(axis=0)).max() * np.sqrt(repeats), np.abs(covariance).max()]


def agreement() -> str:
    rows = []
    for mode in ["kenkf", IES_MODES[0], *PYESMDA_MODES]:
        found = [*isolated(departure, mode, 3, 8, 40), *isolated(departure, mode, 3, 80, 40)]
        rows.append([mode, *(f"{z:.1f}" for z in found), "yes" if max(found) < 4.5 else "**no**"])
    header = ["Side", "K < J: mean", "covariance", "K > J: mean", "covariance", "The same update"]
    return table(header, rows)
