"""Plots as inline SVG. Their text stays text, and Matplotlib's global state is left alone."""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, TypeVar

from matplotlib import rc_context, rcParamsDefault
from matplotlib.figure import Figure

from plantfit.report import page
from plantfit.text import printable

ItemT = TypeVar("ItemT")

MODEL, DATA, OTHER, GREY = "#1f6fb5", "#1c2430", "#d55e00", "#8a94a3"
MOST_PANELS = 60
MOST_LABELS = 40
LONGEST_LABEL = 24
# Beyond this, the marks of a series are embedded as one picture.
MOST_MARKS = 500
STYLE: Any = {key: value for key, value in rcParamsDefault.items() if not key.startswith("backend")} | {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 5),
    "legend.fontsize": 8,
    "legend.framealpha": 0.7,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "savefig.dpi": 150,
}
_numbers = count()


def figure(title: str, draw: Callable[[Any], object], size: tuple[float, float] | None = None) -> str:
    """One plot, which `draw` makes on the axes that it is given. `size` is in inches, for plots with long labels."""
    with rc_context(STYLE | {"svg.hashsalt": str(next(_numbers))}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs, which the browser supplies, and flat or empty ranges
        canvas = Figure(figsize=size or (4.4, 2.9), layout="constrained" if size else None)
        draw(canvas.add_subplot() if size else canvas.add_axes((0.17, 0.16, 0.79, 0.75)))
        output = io.StringIO()
        canvas.savefig(output, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = re.sub(
        r'<g id="\w+_\d+"|(?<=<svg) xmlns:xlink="[^"]*"', lambda m: "<g" * m[0].startswith("<g"), output.getvalue()
    )
    svg = re.sub(
        r"font: ([^;\"]*?px) [^;\"]*|font-family: [^;\"]*", lambda m: f"font-size: {m[1]}" if m[1] else "", svg
    )
    return page.tag("figure", page.tag("figcaption", page.text(title)) + svg[svg.index("<svg") :])


def panels(items: Sequence[ItemT], title: Callable[[ItemT], str], draw: Callable[[Any, ItemT], object]) -> str:
    """A grid with one plot for each item."""
    plots = [figure(title(item), lambda axes, item=item: draw(axes, item)) for item in items[:MOST_PANELS]]  # type: ignore[misc]
    more = f"These are the first {MOST_PANELS} of {len(items)} plots." if len(items) > MOST_PANELS else ""
    return (
        page.tag("div", "".join(plots), "panels few" if len(plots) < 3 else "panels") + page.note(more) if plots else ""
    )


def marks(axes: Any, x: Sequence[float], y: Sequence[float], marker: str = "o", color: str = DATA, **more: Any) -> None:
    is_dense = len(x) > MOST_MARKS
    size = 1.5 if is_dense else 3.5 if marker == "o" else 6
    axes.plot(x, y, marker, **{"color": color, "markersize": size, "rasterized": is_dense, **more})


def band(
    axes: Any, x: Sequence[float], lower: Sequence[float], upper: Sequence[float], alpha: float, **more: Any
) -> None:
    """The area between two edges, where both are finite."""
    if lower and any(math.isfinite(high - low) for low, high in zip(lower, upper, strict=True)):
        axes.fill_between(
            x,
            lower,
            upper,
            **{"color": MODEL, "alpha": alpha, "linewidth": 0, "rasterized": len(x) > MOST_MARKS, **more},
        )


def log_axis(axes: Any, which: str) -> None:
    """A logarithmic x or y axis. Matplotlib's own labels would need its mathematical text."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter(lambda x, _: f"{x:g}" if high < 30 * low and f"{x:e}"[0] in "25" else "")


def heat_map(
    title: str, rows: Sequence[str], columns: Sequence[str], values: list[list[float]], *, signed: bool, below: str = ""
) -> str:
    """Values from -1 or 0 up to 1 as colours, and as numbers where there is room. NaN is left blank."""
    is_small = len(columns) <= 14 and len(rows) <= MOST_LABELS
    cell = 0.5 if is_small else min(0.25, 8 / max(len(rows), len(columns)))

    def draw(axes: Any) -> None:
        colours = {"cmap": "RdBu_r", "vmin": -1} if signed else {"cmap": "Blues", "vmin": 0}
        image = axes.imshow(values, vmax=1, aspect="auto", interpolation="none", **colours)
        for axis, labels in ((axes.xaxis, columns), (axes.yaxis, rows)):
            shown = range(0, len(labels), math.ceil(len(labels) / MOST_LABELS))
            axis.set_ticks(shown, [label(labels[at]) for at in shown])
        axes.tick_params(axis="x", labelrotation=0 if is_small and max(map(len, columns)) < 7 else 90)
        axes.set_xlabel(below)
        if not is_small:
            axes.figure.colorbar(image)
        for row, line in enumerate(values if is_small else []):
            for column, value in enumerate(line):
                words = f"{value:.2f}" if math.isfinite(value) else ""
                axes.text(
                    column, row, words, ha="center", va="center", size=8, color="white" if abs(value) > 0.6 else DATA
                )

    return (
        figure(title, draw, (1.6 + cell * len(columns), 1.2 + min(cell, 0.32) * len(rows))) if rows and columns else ""
    )


def bars(title: str, names: Sequence[str], series: dict[str, Sequence[float]], below: str) -> str:
    """Horizontal bars, side by side for each name. What is infinite is said so in words."""
    names = names[:MOST_LABELS]

    def draw(axes: Any) -> None:
        height = 0.8 / len(series)
        for position, (kind, values) in enumerate(series.items()):
            values = values[: len(names)]
            places = [row - 0.4 + height * (position + 0.5) for row in range(len(names))]
            lengths = [value if math.isfinite(value) else 0 for value in values]
            colour = MODEL if position == len(series) - 1 else GREY
            words = ["undetermined" if math.isinf(value) else f"{value:.3g}" for value in values]
            axes.bar_label(axes.barh(places, lengths, height, color=colour, label=kind), words, padding=3, size=8)
        axes.set_yticks(range(len(names)), list(map(label, names)))
        axes.set(xlabel=below, ylim=(len(names) - 0.5, -0.5))
        axes.margins(x=0.2)
        axes.set_xlim(left=0)
        if len(series) > 1:
            axes.figure.legend(loc="outside upper right", ncols=len(series))

    return figure(title, draw, (6.5, 0.9 + 0.24 * len(names) * len(series))) if names else ""


def label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 9]}\u2026{name[-8:]}"


def legend(axes: Any) -> None:
    """Above the plot if it fits on one line."""
    names = axes.get_legend_handles_labels()[1]
    if sum(len(name) + 6 for name in names) > 60:
        axes.legend(ncols=2)
    elif names:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(names), borderaxespad=0, columnspacing=1)
