-- The whole pack moves alike: the fault is in what counts the charge, not in any cell.
WITH current_sensor AS (
    SELECT
        p.pack_id, p.day,
        'current_sensor' AS kind,
        abs(p.current_bias_a) AS value,
        p.current_bias_std_a AS value_std,
        t.current_bias_c * p.nominal_capacity_ah AS threshold,
        'A' AS unit
    FROM pack_calendar AS p, thresholds AS t
),

bms AS (
    SELECT
        p.pack_id, p.day,
        'bms_soc_drift' AS kind,
        100 * abs(p.bms_soc_error) AS value,
        100 * p.bms_soc_error_std AS value_std,
        100 * t.bms_soc_error AS threshold,
        'points' AS unit
    FROM pack_calendar AS p, thresholds AS t
)

SELECT
    s.*,
    s.kind AS rule,
    -- Every pack has some error, so it is the excess over an ordinary one that must stand out from the noise.
    s.value >= greatest(s.threshold, s.threshold / 3 + t.sigmas * s.value_std) AS clear,
    false AS decisive,
    'warning' AS severity
FROM (FROM current_sensor UNION ALL FROM bms) AS s, thresholds AS t
WHERE s.value >= t.clear_share * s.threshold
