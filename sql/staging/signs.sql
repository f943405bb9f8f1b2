-- One row for each pack or cell, kind and day on which a measurement is near or past its threshold.
--   clear     it is past the threshold, and noise does not explain that
--   decisive  it is so far past that no second day is needed
WITH every_rule AS (
    FROM signs_of_danger
    UNION ALL BY NAME FROM signs_of_self_discharge
    UNION ALL BY NAME FROM signs_of_imbalance
    UNION ALL BY NAME FROM signs_of_degradation
    UNION ALL BY NAME FROM signs_of_aging
    UNION ALL BY NAME FROM signs_of_high_resistance
    UNION ALL BY NAME FROM signs_of_voltage_sensor
    UNION ALL BY NAME FROM signs_of_pack_drift
)

SELECT
    * REPLACE (coalesce(clear, false) AS clear, coalesce(clear AND decisive, false) AS decisive),
    list_position(['info', 'warning', 'critical'], severity) AS level
FROM every_rule
QUALIFY row_number() OVER (
    PARTITION BY pack_id, cell_id, kind, day ORDER BY every_rule.clear DESC NULLS LAST, level DESC, unit, value
) = 1
