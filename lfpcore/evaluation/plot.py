"""One pack's estimates beside the reference, and each one's error inside its own error bars."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lfpcore.evaluation.scores import STDS_IN_95_PCT, Comparison
from lfpcore.medians import median

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two greys.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#B8A800", "#555555", "#999999")


def write_plot(title: str, comparisons: Mapping[str, Comparison], path: Path) -> None:
    """Draw each estimator's SOC and error. Of many cells, the median is drawn."""
    figure = Figure(figsize=(9, 3 + 1.6 * len(comparisons)), layout="constrained")
    top, *panels = figure.subplots(1 + len(comparisons), sharex=True, height_ratios=[2] + [1] * len(comparisons))
    for (name, comparison), panel, colour in zip(comparisons.items(), panels, _COLOURS, strict=False):
        hours = comparison.elapsed_s / 3600.0
        reach = 100.0 * STDS_IN_95_PCT * median(comparison.soc_std)
        top.plot(hours, 100.0 * median(comparison.soc), color=colour, linewidth=1.2, label=name)
        panel.fill_between(hours, -reach, reach, color=colour, alpha=0.2, linewidth=0)
        panel.plot(hours, 100.0 * median(comparison.soc - comparison.reference), color=colour, linewidth=1.2)
        panel.axhline(0.0, color="black", linewidth=0.5)
        panel.set_ylabel("points")
        panel.set_title(f"{name}: error, and its 95 % interval", loc="left", fontsize="medium")

    first = next(iter(comparisons.values()))
    hours, reference = first.elapsed_s / 3600.0, 100.0 * median(first.reference)
    known = ~np.isnan(reference)
    top.plot(hours[known], reference[known], color="black", linestyle="--", linewidth=1.0, label="reference")
    top.set_title(title, loc="left", parse_math=False)
    top.set_ylabel("SOC, %")
    top.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
    panels[-1].set_xlabel("hours")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a pack's name may be in a script that the font lacks
        figure.savefig(path, dpi=100)
