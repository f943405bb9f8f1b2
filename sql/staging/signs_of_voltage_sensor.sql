-- A constant step, two neighbours off by equal and opposite amounts, or a frozen value.
WITH stepped AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        1000 * abs(c.voltage_error_v) AS value,
        1000 * c.voltage_error_std_v AS value_std,
        1000 * t.voltage_error_v AS threshold,
        'mV' AS unit,
        -- A balancer shifts readings by as much, but not all day.
        value >= greatest(threshold, t.sigmas * value_std) AND c.voltage_error_share >= 0.9 AS clear,
        printf(
            'Reads %.1f ± %.1f mV too %s whatever the current and the SOC%s.',
            value, 2 * value_std, if(c.voltage_error_v > 0, 'high', 'low'),
            coalesce(', and its neighbour ' || c.mirror_cell_id || ' is off by as much the other way', '')
        ) AS evidence,
        if(
            c.mirror_cell_id IS NULL,
            'Compare the channel with a meter, then recalibrate or replace the monitoring board. Nothing points at the cell itself.',
            'Check the sense wire and the connector that the two cells share. Nothing points at the cells themselves.'
        ) AS action
    FROM unusual_cells AS c, thresholds AS t
),

frozen AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        c.frozen_hours AS value,
        NULL AS value_std,
        t.frozen_hours AS threshold,
        'h' AS unit,
        value >= threshold AS clear,
        printf('The reading stood still for %.1f h while its siblings followed the current.', value) AS evidence,
        'The BMS cannot protect this cell. Check its sense wire and monitoring board before the next full charge or discharge.' AS action
    FROM unusual_cells AS c, thresholds AS t
)

SELECT
    s.*,
    'voltage_sensor' AS kind,
    s.unit = 'h' AND s.value >= 3 * s.threshold AS decisive,
    'warning' AS severity
FROM (FROM stepped UNION ALL FROM frozen) AS s, thresholds AS t
WHERE s.value >= t.clear_share * s.threshold
