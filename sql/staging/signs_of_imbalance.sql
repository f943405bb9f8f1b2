-- The offset from the siblings is steady.
WITH uneven_packs AS (
    -- Where a fifth of the cells stand apart, the job is to balance the pack, not to visit each of them.
    SELECT c.pack_id, c.day, count(*) AS cells_apart, p.cells, p.soc_spread, p.recoverable_ah,
        median(abs(c.balance_offset)) AS typical_offset, median(c.balance_offset_std) AS typical_offset_std
    FROM unusual_cells AS c
    INNER JOIN stored.pack_measures AS p USING (pack_id, day)
    CROSS JOIN thresholds AS t
    WHERE abs(c.balance_offset) >= greatest(t.clear_share * t.imbalance_soc, t.sigmas * c.balance_offset_std)
    GROUP BY ALL
    HAVING cells_apart >= greatest(8, p.cells / 5)
),

of_packs AS (
    SELECT
        u.pack_id, NULL AS cell_id, u.day,
        100 * u.typical_offset AS value,
        100 * u.typical_offset_std AS value_std,
        true AS stands_out,
        false AS settled,
        concat_ws(
            ' ',
            printf('%d of its %d cells sit apart from the rest, typically by %.1f points.', u.cells_apart, u.cells, value),
            printf('Balancing would recover %.3g Ah.', u.recoverable_ah)
        ) AS evidence,
        'Balance the pack. If whole modules have drifted together, compare what their monitoring boards draw.' AS action
    FROM uneven_packs AS u
),

of_cells AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        100 * abs(c.balance_offset) AS value,
        100 * c.balance_offset_std AS value_std,
        abs(c.balance_offset) >= least(t.sibling_spreads * c.offset_spread, 3 * t.imbalance_soc) AS stands_out,
        c.sudden_change IS NULL AS settled,
        printf(
            'Sits %.1f ± %.1f SOC points %s its siblings, most of which lie within %.1f of their median; %s.',
            value, 2 * value_std, if(c.balance_offset < 0, 'below', 'above'), 200 * c.offset_spread,
            coalesce(
                printf(
                    'the gap changes by %+.1f ± %.1f points a month',
                    -sign(c.balance_offset) * c.self_discharge_pct_per_month, 2 * c.self_discharge_std_pct_per_month
                ),
                'it is too soon to say whether the gap grows'
            )
        ) AS evidence,
        CASE
            WHEN c.balance_offset > 0 THEN 'Balance the pack: this cell ends every charge early. If it stays high, check its balancer.'
            WHEN c.balancing_hours > 6 THEN 'Its balancer drains it although it is low: check the balancer, then top the cell up.'
            ELSE 'Balance the pack: hold it at full charge with balancing on, or top this cell up.'
        END AS action
    FROM unusual_cells AS c
    INNER JOIN stored.pack_measures AS p USING (pack_id, day)
    LEFT JOIN uneven_packs AS u USING (pack_id, day)
    CROSS JOIN thresholds AS t
    -- Of two cells that are apart, and in an uneven pack, only low cells are named.
    WHERE c.balance_offset < 0 OR (p.cells > 2 AND u.pack_id IS NULL)
)

-- An offset that stands out but is only near the threshold is worth a note.
SELECT
    s.* EXCLUDE (stands_out, settled),
    'imbalance' AS kind,
    100 * t.imbalance_soc AS threshold,
    'points' AS unit,
    s.stands_out AND s.value >= t.sigmas * s.value_std AS clear,
    s.settled AND s.value - t.sigmas * s.value_std >= threshold AS decisive,
    CASE WHEN s.value >= threshold THEN 'warning' ELSE 'info' END AS severity
FROM (FROM of_cells UNION ALL FROM of_packs) AS s, thresholds AS t
WHERE s.value >= t.clear_share * threshold
