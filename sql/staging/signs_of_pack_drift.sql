-- The whole pack moves alike: the fault is in what counts the charge, not in any cell.
WITH current_sensor AS (
    SELECT
        p.pack_id, p.day,
        'current_sensor' AS kind,
        abs(p.current_bias_a) AS value,
        p.current_bias_std_a AS value_std,
        t.current_bias_c * p.nominal_capacity_ah AS threshold,
        'A' AS unit,
        greatest(1 - floor(log10(threshold)), 0)::INTEGER AS decimals,
        printf(
            'The current reads %.*f ± %.*f A too %s, which miscounts %.1f points of SOC a day.',
            decimals, value, decimals, 2 * value_std, if(p.current_bias_a > 0, 'high', 'low'), 2400 * value / p.nominal_capacity_ah
        ) AS evidence,
        'Zero the current sensor with the contactors open, and look for a load that bypasses it. Then charge the pack full to reset the BMS.' AS action
    FROM stored.pack_measures AS p, thresholds AS t
),

bms AS (
    SELECT
        p.pack_id, p.day,
        'bms_soc_drift' AS kind,
        100 * abs(p.bms_soc_error) AS value,
        100 * p.bms_soc_error_std AS value_std,
        100 * t.bms_soc_error AS threshold,
        'points' AS unit,
        printf(
            'The BMS shows %.1f ± %.1f points %s charge than the pack holds, on average over the day.',
            value, 2 * value_std, if(p.bms_soc_error > 0, 'more', 'less')
        ) AS evidence,
        'Charge the pack full so that the BMS resets. If the error stays or returns, check the capacity and the reset voltage set in the BMS.' AS action
    FROM stored.pack_measures AS p, thresholds AS t
)

SELECT
    s.*,
    NULL::VARCHAR AS cell_id,
    -- Every pack has some error, so it is the excess over an ordinary one that must stand out from the noise.
    s.value >= greatest(s.threshold, s.threshold / 3 + t.sigmas * s.value_std) AS clear,
    false AS decisive,
    'warning' AS severity
FROM (SELECT * EXCLUDE (decimals) FROM current_sensor UNION ALL FROM bms) AS s, thresholds AS t
WHERE s.value >= t.clear_share * s.threshold
