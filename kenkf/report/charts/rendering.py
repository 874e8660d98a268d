"""From a chart to the bytes of an image."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import DateLocator
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator
from threadpoolctl import threadpool_limits

from kenkf.report.charts.base import GREY, INK, Chart, UndrawableError, label

WIDTH, DPI = 5.4, 170
# A legend that is taller than this makes its chart taller.
_LEGEND_INCHES = 0.45
# How many characters of tick labels fit across a chart.
_TICK_CHARACTERS = 58
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    # No text is mathematics, so that no name of a user's can be.
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "xtick.color": "#556070",
    "ytick.color": "#556070",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.borderaxespad": 0.2,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 10.5,
    "figure.titleweight": "bold",
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says. A glyph that the font lacks is worth no warning."""
    with (
        mpl.rc_context(),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        threadpool_limits(1),
    ):
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def _tick(value: float, low: float, high: float) -> str:
    """With as many digits as tell the ticks apart, and so with no offset in a corner."""
    span, size = high - low, max(abs(low), abs(high))
    digits = min(max(math.ceil(math.log10(size / span)) + 3, 7), 17)
    text = f"{0 if abs(value) < 1e-9 * span else value:.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-").replace("-", "−")


def _power(value: float, _: int) -> str:
    return f"10{str(round(math.log10(value))).translate(_SUPERSCRIPTS)}"


def _set_ticks(axis: Axis) -> None:
    axis.set_minor_locator(NullLocator())
    if isinstance(axis.get_major_locator(), FixedLocator | NullLocator | DateLocator):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        if high > 100 * low:
            axis.set_major_formatter(FuncFormatter(_power))
            return
        steps = (1, 3) if high > 30 * low else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=steps) if high > 7 * low else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, low, high)))


def _slant_if_crowded(axes: Axes, room: float) -> None:
    low, high = axes.get_xlim()
    ticks = [tick for tick in axes.get_xticks().tolist() if low <= tick <= high]
    texts = axes.xaxis.get_major_formatter().format_ticks(ticks)
    if texts and (max(map(len, texts)) + 1) * (len(texts) + 0.5) > room:
        for text in axes.get_xticklabels():
            text.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def draw(chart: Chart, figure: FigureBase, titled: bool) -> None:
    """Inside `house_style`."""
    size = chart.grid or 1
    chart.draw(figure.subplots(size, size, squeeze=not chart.grid))
    for axes in figure.findobj(Axes):
        _set_ticks(axes.xaxis)
        _set_ticks(axes.yaxis)
        _slant_if_crowded(axes, _TICK_CHARACTERS * (1 + chart.is_wide) / min(size, 3.6))
    if titled:
        figure.suptitle(label(chart.title))


def _make_room_for_legend(figure: Figure) -> None:
    if legend := figure.axes[0].get_legend():
        inches = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + max(inches - _LEGEND_INCHES, 0))


def render(chart: Chart, kind: str, *, titled: bool = False, dpi: int = DPI) -> bytes:
    width, image = max(WIDTH, 1.5 * chart.grid), io.BytesIO()
    with house_style():
        figure = Figure((width * (1 + chart.is_wide), chart.height * width / WIDTH + 0.3 * titled))
        try:
            draw(chart, figure, titled)
            _make_room_for_legend(figure)
            figure.savefig(image, format=kind, dpi=0.8 * dpi if chart.is_wide else dpi)
        except (ValueError, ArithmeticError) as error:
            raise UndrawableError(f"These numbers could not be drawn ({error}).") from None
    return image.getvalue()
