-- A constant step, two neighbours off by equal and opposite amounts, or a frozen value.
WITH stepped AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        if(c.mirror_cell_id IS NULL, 'channel', 'sense_wire') AS rule,
        1000 * abs(c.voltage_error_v) AS value,
        1000 * c.voltage_error_std_v AS value_std,
        1000 * t.voltage_error_v AS threshold,
        'mV' AS unit,
        -- A balancer shifts readings by as much, but not all day.
        value >= greatest(threshold, t.sigmas * value_std) AND c.voltage_error_share >= 0.9 AS clear,
        false AS decisive
    FROM unusual_cells AS c, thresholds AS t
),

frozen AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        'frozen' AS rule,
        c.frozen_hours AS value,
        NULL AS value_std,
        t.frozen_hours AS threshold,
        'h' AS unit,
        value >= threshold AS clear,
        value >= 3 * threshold AS decisive
    FROM unusual_cells AS c, thresholds AS t
)

SELECT s.*, 'voltage_sensor' AS kind, 'warning' AS severity
FROM (FROM stepped UNION ALL FROM frozen) AS s, thresholds AS t
WHERE s.value >= t.clear_share * s.threshold
