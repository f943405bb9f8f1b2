-- The offset from the siblings grows with time.
SELECT
    c.pack_id, c.cell_id, c.day,
    'self_discharge' AS kind,
    c.self_discharge_pct_per_month AS value,
    c.self_discharge_std_pct_per_month AS value_std,
    t.self_discharge_pct_per_month AS threshold,
    '%/month' AS unit,
    value >= greatest(threshold, t.sigmas * value_std, t.sibling_spreads * c.leak_spread) AS clear,
    false AS decisive,
    -- A point a day is a soft short, which can get worse quickly.
    CASE WHEN value - t.sigmas * value_std >= 30 THEN 'critical' ELSE 'warning' END AS severity,
    printf(
        'Loses %.1f ± %.1f %% a month more than its siblings, watched over %.0f days; its SOC is now %+.1f points from theirs.',
        value, 2 * value_std, c.days_watched, 100 * c.soc_offset
    ) AS evidence,
    'Check that its balancer is not stuck on. If it is not, the cell leaks inside: plan to replace it, and watch its temperature until then.' AS action
FROM unusual_cells AS c, thresholds AS t
WHERE value >= t.clear_share * threshold
