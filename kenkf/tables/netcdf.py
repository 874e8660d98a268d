"""netCDF's conventions, without which a fill value would pass for a measurement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# What stands in an entry that was masked or never written, unless _FillValue says otherwise.
# Bytes have none: any value of theirs may be meant.
DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def unpacked(stored: NDArray[Any], attributes: Mapping[str, Any], filled: bool) -> NDArray[Any]:
    """With NaN for what is missing. `filled` says that the writer used the default fill value."""
    if stored.dtype.kind not in "fiu":
        return stored
    kind = meant = stored.dtype.newbyteorder("=")
    if kind.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true":
        meant = np.dtype(f"u{kind.itemsize}")
    array = stored.astype(kind, copy=False).view(meant)

    def numbers(name: str, rounded: bool = False) -> NDArray[Any]:
        """Empty, if the variable's type cannot hold them."""
        given = np.ravel(attributes.get(name, ()))
        if given.dtype.kind in "fiu":
            with np.errstate(all="ignore"):
                cast = given.astype(kind)
            if (rounded and kind.kind == "f") or (cast == given).all():
                return cast.view(meant)
        return np.empty(0, meant)

    missing = np.isin(array, numbers("_FillValue", rounded=True))
    missing |= np.isin(array, numbers("missing_value", rounded=True))
    if filled and "_FillValue" not in attributes and kind.str[1:] in DEFAULT_FILL:
        missing |= array == np.array(DEFAULT_FILL[kind.str[1:]], kind)
    both = numbers("valid_range")
    low, high = both[:, None] if len(both) == 2 else (numbers("valid_min"), numbers("valid_max"))
    for bound in low:
        missing |= array < bound
    for bound in high:
        missing |= array > bound
    values = array.astype(np.float64, copy=False)
    if missing.any():
        values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values


def text_of(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
