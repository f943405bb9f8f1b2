"""The folder of plots beside a model file."""

from pathlib import Path

from lfpcore.calibration.finding import Calibration
from lfpcore.calibration.plots.fits import fit_figure
from lfpcore.calibration.plots.model import model_figure
from lfpcore.calibration.plots.steps import steps_figure

_FITS = ("ocv", "polynomial", "hysteresis span", "circuit", "hppc", "dqdv", "short pulses", "hysteresis map", "replay")
_DOTS_PER_INCH = 90


def write_plots(calibration: Calibration, folder: Path) -> list[Path]:
    """One PNG for what the model holds, one for the tests' steps and one for each fit. None stays from an older run."""
    folder.mkdir(parents=True, exist_ok=True)
    for part in ("steps", *_FITS):
        _path(folder, part).unlink(missing_ok=True)
    figures = {"model": model_figure(calibration.model)}
    if calibration.experiments:
        figures["steps"] = steps_figure(calibration.experiments)
    figures |= {each.part: fit_figure(each.part, each.comparisons) for each in calibration.findings if each.comparisons}
    for part, figure in figures.items():
        figure.savefig(_path(folder, part), dpi=_DOTS_PER_INCH)
    return [_path(folder, part) for part in figures]


def _path(folder: Path, part: str) -> Path:
    return folder / f"{part.replace(' ', '_')}.png"
