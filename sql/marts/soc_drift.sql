SELECT
    pack_id, cell_id, day, soc, soc_std, coulomb_drift, coulomb_drift_per_day, bms_drift, bms_drift_per_day
FROM stored.cell_measures
