-- materialized
-- One row for each pack or cell, kind and day on which a measurement is near or past its threshold.
--   rule      which of a kind's rules found it; it chooses the words in `flag_words`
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
    pack_id, cell_id, day, kind, rule, value, value_std, threshold, unit,
    coalesce(clear, false) AS clear,
    coalesce(clear AND decisive, false) AS decisive,
    CASE severity WHEN 'info' THEN 1 WHEN 'warning' THEN 2 WHEN 'critical' THEN 3 END AS level
FROM every_rule
