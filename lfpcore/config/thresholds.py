"""`[thresholds]`: the limits that the flag rules in sql/ apply. Changing one re-runs only SQL."""

from pydantic import Field

from lfpcore.config.section import Section


class Thresholds(Section):
    self_discharge_pct_per_month: float = Field(default=2.5, gt=0)
    """Leak above the siblings'. Sound LFP cells lose 1 to 3 % a month, and differ by well under 1."""
    critical_leak_pct_per_month: float = Field(default=30.0, gt=0)
    """A leak that is critical. A point a day is a soft short, which can get worse quickly."""
    imbalance_soc: float = Field(default=0.033, gt=0, lt=1)
    """Steady SOC offset. Cells of a balanced pack lie within about a point of each other."""
    imbalance_note_soc: float = Field(default=0.02, gt=0, lt=1)
    """A smaller steady offset that is worth a note, in a pack whose other cells agree well."""
    critical_soc_deficit: float = Field(default=0.2, gt=0, lt=1)
    """A cell this far below its siblings is critical at once: an ordinary discharge could reverse it."""
    safe_voltage_v: float = Field(default=2.5, gt=0)
    """A cell resting below this is critical at once. It is the usual discharge limit of LFP data sheets."""
    unsafe_margin_v: float = Field(default=0.6, gt=0)
    """Under load, a cell below the safe voltage is critical if it is this far below it, or below its siblings."""
    degradation_loss: float = Field(default=0.065, gt=0, lt=1)
    """Share of capacity lost within few cycles, or missing against the siblings. Matched cells differ by 1 to 2 %."""
    aging_loss: float = Field(default=0.05, gt=0, lt=1)
    """Share of capacity lost gradually that is worth a note; twice as much is a warning."""
    worn_out_loss: float = Field(default=0.25, gt=0, lt=1)
    """Share of nominal capacity missing from the first measurement on. End of life is usually put at 20 to 30 %."""
    many_cycles: float = Field(default=30, gt=0)
    """Equivalent full cycles before a gradual loss is called aging. Fewer cannot show that it is gradual."""
    resistance_ratio: float = Field(default=1.3, gt=1)
    """Resistance over the siblings' or the cell's own at first. Making and a few kelvin explain up to about 1.2."""
    voltage_error_v: float = Field(default=0.008, gt=0)
    """Constant error of a voltage channel. Monitoring chips are specified to 2 to 5 mV."""
    frozen_hours: float = Field(default=2.0, gt=0)
    """How long in a day a reading may stand still while its siblings follow the current."""
    current_bias_c: float = Field(default=0.003, gt=0)
    """Offset of the current sensor over nominal capacity, in 1/h. This much miscounts 7 points a day."""
    bms_soc_error: float = Field(default=0.08, gt=0, lt=1)
    """The BMS's mean SOC error over a day. A BMS is usually specified to 5 points, and hides a reserve of a few."""
    full_charge_soc_std: float = Field(default=0.05, gt=0)
    """A pack whose SOC is less sure than this needs a full charge: its 95 % interval is 20 points wide."""
    stale_after_days: int = Field(default=1, ge=0)
    """Days that a pack may lag the fleet's newest day before it is stale. One day may be a late upload."""
    sigmas: float = Field(default=3.0, gt=0)
    """Standard deviations by which a measurement must differ from normal, so that noise raises nothing."""
    sibling_spreads: float = Field(default=3.5, gt=0)
    """Robust standard deviations of its siblings by which a cell must stand out; 1 sound cell in 2,000 does."""
    confirm_days: int = Field(default=2, ge=1)
    """Days with the sign before a flag is raised. Danger, and a sign far past its threshold, do not wait."""
    clear_days: int = Field(default=3, ge=1)
    """Days of data without the sign before an episode ends."""
    clear_share: float = Field(default=0.6, gt=0, le=1)
    """An open episode lasts while its measurement stays above this share of the threshold, so it does not flicker."""
