"""From outputs in the shape of the data to one row of numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kenkf.errors import EvaluationError
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array


def flattened(outputs: NDArray[Any], frame: Frame, members: int | None = None) -> Array:
    """Row by row: (K,), or (members, K). Where the data are one list, the caller checks K."""
    if outputs.dtype.kind == "c":
        if len(frame.columns) != 2:
            raise EvaluationError(
                "the model returned complex numbers. They need two columns in `data.column`: "
                "the real and the imaginary part"
            )
        outputs = np.stack([outputs.real, outputs.imag], axis=-1)
    outputs = outputs.astype(np.float64, copy=False)
    if frame.shape is None or len(frame.shape) == 1:
        return outputs
    lead = () if members is None else (members,)
    flat, wanted = (*lead, frame.size or 0), (*lead, *frame.shape)
    # Columns that were joined end to end would pass for rows; a grid is flattened in one way.
    may_be_flat = not frame.columns or frame.shape[0] == 1
    if outputs.shape == wanted or (outputs.shape == flat and may_be_flat):
        return outputs.reshape(flat)
    what = (
        f"a column for each of {', '.join(frame.columns)}" if frame.columns else "the data's grid"
    )
    advice = "" if frame.columns else ". If the data are one column of it, give `column`"
    if outputs.shape == (*lead, *frame.shape[::-1]):
        advice = ". Transpose it"
    raise EvaluationError(
        f"the model returned an array of shape {outputs.shape}, not {wanted}: {what}{advice}"
    )
