"""A page of panels, each a main plot over a lower one that shares its horizontal axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MOST_PANELS = 12
MOST_POINTS = 5000

_MOST_COLUMNS = 4
_PANEL_INCHES = (4.8, 4.2)
_LEAST_WIDTH_INCHES = 11.0
_MARGIN_INCHES = 0.85


def evenly_chosen(count: int, most: int = MOST_PANELS) -> set[int]:
    return set(np.linspace(0, count - 1, most).round().astype(int).tolist())


def page(title: str, count: int) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    width, height = max(_PANEL_INCHES[0] * columns, _LEAST_WIDTH_INCHES), _PANEL_INCHES[1] * rows + _MARGIN_INCHES
    figure = Figure(figsize=(width, height))
    figure.suptitle(title, y=1.0 - 0.1 / height)
    across, down = _MARGIN_INCHES / width, _MARGIN_INCHES / height
    grid = figure.add_gridspec(
        rows, columns, left=across, right=1 - across / 3, top=1 - down, bottom=0.7 * down, hspace=0.35, wspace=0.25
    )
    panels = []
    for index in range(count):
        halves = grid[index].subgridspec(2, 1, height_ratios=(5, 2), hspace=0.05)
        above = figure.add_subplot(halves[0])
        above.tick_params(labelbottom=False)
        panels.append((above, figure.add_subplot(halves[1], sharex=above)))
    return figure, panels
