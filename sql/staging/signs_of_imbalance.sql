-- The offset from the siblings is steady.
SELECT
    c.pack_id, c.cell_id, c.day,
    'imbalance' AS kind,
    100 * abs(c.balance_offset) AS value,
    100 * c.balance_offset_std AS value_std,
    100 * t.imbalance_soc AS threshold,
    'points' AS unit,
    value >= greatest(threshold, t.sigmas * value_std)
        -- In a pack that is uneven throughout, only the worst cells are named.
        AND value >= least(100 * t.sibling_spreads * c.offset_spread, 3 * threshold) AS clear,
    c.sudden_change IS NULL AND value - t.sigmas * value_std >= threshold AS decisive,
    'warning' AS severity,
    printf(
        'Sits %.1f ± %.1f points %s its siblings, who lie within %.1f of each other; %s.',
        value, value_std, if(c.balance_offset < 0, 'below', 'above'), 100 * c.offset_spread,
        coalesce(
            printf('the gap changes by %+.1f ± %.1f points a month',
                -sign(c.balance_offset) * c.self_discharge_pct_per_month, c.self_discharge_std_pct_per_month),
            'it is too soon to say whether the gap grows'
        )
    ) AS evidence,
    CASE
        WHEN c.balance_offset < 0 AND c.balancing_hours > 6
            THEN 'Its balancer drains it although it is low: check the balancer, then top the cell up.'
        WHEN c.balance_offset < 0 THEN 'Balance the pack: hold it at full charge with balancing on, or top this cell up.'
        ELSE 'Balance the pack: this cell ends every charge early. If it stays high, check its balancer.'
    END AS action
FROM unusual_cells AS c
INNER JOIN stored.pack_measures AS p USING (pack_id, day)
CROSS JOIN thresholds AS t
WHERE value >= t.clear_share * threshold
    AND NOT (p.cells = 2 AND c.balance_offset > 0)  -- of two cells that are apart, the lower is named
