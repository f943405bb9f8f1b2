SELECT
    pack_id, timestamp, day, current_a, temperature_c, median_voltage_v, soc, soc_std, coulomb_soc, bms_soc
FROM stored.pack_history
