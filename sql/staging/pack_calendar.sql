-- materialized
-- The only pass over every pack's history. Days are numbered as days with data, so a silent pack clears no flag.
SELECT
    pack_id, day, cells, cycles, days_since_anchor, recoverable_ah,
    nominal_capacity_ah, capacity_ah, capacity_std_ah, capacity_fade, capacity_fade_std, sudden_loss, sudden_loss_std,
    current_bias_a, current_bias_std_a, bms_soc_error, bms_soc_error_std,
    rest_voltage_v, rest_deficit, lowest_voltage_v, lowest_voltage_gap_v,
    row_number() OVER (PARTITION BY pack_id ORDER BY day) AS day_number,
    count(*) OVER (PARTITION BY pack_id ORDER BY day ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS days
FROM stored.pack_measures
