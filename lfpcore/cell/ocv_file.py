"""The user's OCV file: a table of `soc, charge_v, discharge_v`, and optionally `temperature_c`."""

from pathlib import Path

import numpy as np
import polars as pl

from lfpcore.cell.branches import Points, assemble, whole_branch
from lfpcore.cell.ocv import Ocv
from lfpcore.errors import InputError


def read_ocv(path: Path, template: Ocv) -> tuple[Ocv, tuple[float, float]]:
    """The curve, and the range of SOC that the file covers. The template's shape completes the rest."""
    if not path.is_file():
        raise InputError(f"The OCV file {path} does not exist; check the path.")
    table = pl.read_csv(path, infer_schema_length=None)
    if missing := {"soc", "charge_v", "discharge_v"} - set(table.columns):
        raise InputError(f"The OCV file {path} has no column '{min(missing)}'.")
    if "temperature_c" not in table.columns:
        table = table.with_columns(temperature_c=25.0)
    branches = {}
    for (temperature_c,), rows in table.cast(pl.Float64).group_by("temperature_c"):
        charge_v, discharge_v = (
            whole_branch(Points(rows["soc"].to_numpy(), rows[name].to_numpy()), template_v)
            for name, template_v in zip(("charge_v", "discharge_v"), template.branches(temperature_c), strict=True)
        )
        branches[temperature_c] = (charge_v, discharge_v)
    soc = np.clip(table["soc"].to_numpy(), 0, 1)
    return assemble(branches), (float(soc.min()), float(soc.max()))
