-- The offset from the siblings grows with time.
SELECT
    c.pack_id, c.cell_id, c.day,
    'self_discharge' AS kind,
    'leak' AS rule,
    c.self_discharge_pct_per_month AS value,
    c.self_discharge_std_pct_per_month AS value_std,
    t.self_discharge_pct_per_month AS threshold,
    '%/month' AS unit,
    value >= greatest(threshold, t.sigmas * value_std, least(t.sibling_spreads * c.leak_spread, 3 * threshold)) AS clear,
    false AS decisive,
    CASE
        WHEN value - t.sigmas * value_std >= t.critical_leak_pct_per_month THEN 'critical'
        WHEN c.balance_offset > 0 THEN 'info'  -- a high cell that sinks towards the others may only be being balanced
        ELSE 'warning'
    END AS severity
FROM unusual_cells AS c, thresholds AS t
WHERE value >= t.clear_share * threshold
