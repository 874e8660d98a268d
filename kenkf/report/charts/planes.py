"""Where a field's cells, and the observations, lie on a map."""

import numpy as np

from kenkf.problem.layout import Slot
from kenkf.problem.priors.base import Cells
from kenkf.report.result import Result
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

MOST_PIXELS, MESH_PIXELS, MOST_LAYERS = 512, 400, 50
BLANK = -1
_AXES = (("x", "y"), ("easting", "northing"), ("east", "north"))


@bundle
class Plane:
    cells: Indices
    """Which entry of the block each pixel shows, or BLANK: (y, x), from the south-west."""
    extent: tuple[float, float, float, float]
    layer: int | None = None
    note: str = ""


def planes_of(result: Result, slot: Slot) -> list[Plane]:
    """A plane for each layer, the middle one first; none if the block is no field on a plane."""
    cells = result.cells(slot)
    if len(slot.shape) > 1:
        planes = _of_a_grid(slot, cells)
    elif (points := result.coordinates(slot)) is not None and points.shape[1] > 1:
        planes = _of_points(points, is_mesh=cells is not None)
    else:
        return []
    for plane in planes if cells is not None else ():
        assert cells is not None
        plane.cells[~cells.active[plane.cells]] = BLANK
    planes = [plane for plane in planes if (plane.cells != BLANK).any()]
    middle = len(planes) // 2
    return (planes[middle : middle + 1] + planes[:middle] + planes[middle + 1 :])[:MOST_LAYERS]


def _of_a_grid(slot: Slot, cells: Cells | None) -> list[Plane]:
    layers = np.arange(slot.size).reshape(-1, *slot.shape[-2:])
    if min(layers.shape[1:]) == 1:
        return []
    grid = cells.grid if cells else None
    height, width = grid.sides[-2:].tolist() if grid else (1.0, 1.0)
    rows, columns = (-(-length // MOST_PIXELS) for length in layers.shape[1:])
    layers = (layers[:, ::-1] if grid and grid.from_top else layers)[:, ::rows, ::columns]
    return [
        Plane(layer, (0.0, width, 0.0, height), number, _layer_note(number, len(layers)))
        for number, layer in enumerate(layers)
    ]


def _layer_note(number: int, count: int) -> str:
    return f" Layer {number} of {count}, from 0." if count > 1 else ""


def _of_points(points: Array, is_mesh: bool) -> list[Plane]:
    x, y = np.unique(points[:, 0]), np.unique(points[:, 1])
    if min(len(x), len(y)) < 2:
        return []
    is_even = all(np.ptp(steps) <= 1e-6 * steps[0] for steps in (np.diff(x), np.diff(y)))
    if points.shape[1] == 2 and len(x) * len(y) == len(points) and is_even:
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        cells = np.lexsort(points.T).reshape(len(y), len(x))
        rows, columns = (-(-length // MOST_PIXELS) for length in cells.shape)
        return [Plane(cells[::rows, ::columns], (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy))]
    if not is_mesh:
        return []
    chosen, note = np.arange(len(points)), " A place has the value of the nearest point."
    if points.shape[1] == 3:
        low, high = np.quantile(points[:, 2], [0.4, 0.6], method="nearest")
        chosen = np.flatnonzero((low <= points[:, 2]) & (points[:, 2] <= high))
        note += f" The points with z from {low:.6g} to {high:.6g}."
    if len(chosen) < 3 or not np.ptp(points[chosen, :2], axis=0).all():
        return []
    nearest, extent = _nearest(points[chosen, :2])
    return [Plane(np.where(nearest == BLANK, BLANK, chosen[nearest]), extent, note=note)]


def _nearest(points: Array) -> tuple[Indices, tuple[float, float, float, float]]:
    """Each pixel's point. One that is further from it than the point's neighbours is outside."""
    from scipy.ndimage import binary_opening
    from scipy.spatial import KDTree

    points, first = np.unique(points, axis=0, return_index=True)
    tree, sides = KDTree(points), np.ptp(points, axis=0)
    margin = np.sqrt(sides.prod() / len(points)) / 2
    low, sides = points.min(axis=0) - margin, sides + 2 * margin
    counts = np.maximum(np.round(MESH_PIXELS * sides / sides.max()), 16).astype(int)
    x, y = (low[axis] + sides[axis] * np.arange(0.5, n) / n for axis, n in enumerate(counts))
    distances, nearest = tree.query(np.stack(np.meshgrid(x, y), axis=-1))
    shown, places = np.unique(nearest, return_inverse=True)
    reach = tree.query(points[shown], [min(7, len(points))])[0][places.reshape(nearest.shape), 0]
    extent = low[0], low[0] + sides[0], low[1], low[1] + sides[1]
    # Specks between scattered points are no holes in the domain.
    outside = binary_opening(distances > reach, iterations=5, border_value=1) & (distances > reach)
    return np.where(outside, BLANK, first[nearest]), extent


def observation_points(result: Result) -> Array | None:
    """(K, 2), of the fitted rows: the model's own, or else the table's x and y."""
    if (points := result.arrays.get("output_coordinates")) is not None:
        return points[:, :2] if points.shape[1] > 1 else None
    has_field = any(result.cells(slot) for slot in result.layout.slots)
    if result.run is None or not has_field:
        return None
    rows, columns = result.prediction.rows, {}
    for name, cells in result.prediction.table.items():
        if not isinstance(cells, list) and name not in rows.columns:
            columns[name.partition("(")[0].partition("[")[0].strip().casefold()] = cells
    for names in _AXES:
        if all(name in columns for name in names):
            places = np.column_stack([columns[name] for name in names])
            places = np.repeat(places, rows.width, axis=0)
            if len(places) == len(rows.values):
                return np.asarray(places[result.arrays["observation_index"].astype(int)])
    return None
