-- The offset from the siblings is steady.
WITH apart AS (
    SELECT c.*, p.cells
    FROM unusual_cells AS c
    INNER JOIN pack_calendar AS p USING (pack_id, day)
    CROSS JOIN thresholds AS t
    WHERE abs(c.balance_offset) >= t.clear_share
        * least(t.imbalance_soc, greatest(t.imbalance_note_soc, t.sibling_spreads * c.offset_spread))
),

-- Where a fifth of the cells stand apart, the job is to balance the pack, not to visit each of them.
of_packs AS (
    SELECT
        c.pack_id, NULL AS cell_id, c.day,
        'uneven_pack' AS rule,
        100 * median(abs(c.balance_offset)) AS value,
        100 * median(c.balance_offset_std) AS value_std,
        true AS stands_out,
        false AS settled
    FROM apart AS c, thresholds AS t
    WHERE abs(c.balance_offset) >= greatest(t.imbalance_note_soc, t.sigmas * c.balance_offset_std)
    GROUP BY c.pack_id, c.day, c.cells
    HAVING count(*) >= greatest(8, c.cells / 5)
),

of_cells AS (
    SELECT
        c.pack_id, c.cell_id, c.day,
        'offset' AS rule,
        100 * abs(c.balance_offset) AS value,
        100 * c.balance_offset_std AS value_std,
        abs(c.balance_offset) >= least(t.sibling_spreads * c.offset_spread, 3 * t.imbalance_soc) AS stands_out,
        c.sudden_change IS NULL AS settled
    FROM apart AS c
    LEFT JOIN of_packs AS u USING (pack_id, day)
    CROSS JOIN thresholds AS t
    -- Of two cells that are apart, and in an uneven pack, only low cells are named.
    WHERE (c.balance_offset < 0 OR (c.cells > 2 AND u.pack_id IS NULL))
        -- A smaller partner sets its sound one apart too.
        AND (c.cells > 2 OR coalesce(c.capacity_ratio, 1) < 1 + t.degradation_loss)
)

SELECT
    s.* EXCLUDE (stands_out, settled),
    'imbalance' AS kind,
    100 * t.imbalance_soc AS threshold,
    'points' AS unit,
    s.stands_out AND s.value >= greatest(least(100 * t.imbalance_note_soc, threshold), t.sigmas * s.value_std) AS clear,
    s.settled AND s.value - t.sigmas * s.value_std >= threshold AS decisive,
    if(s.value >= threshold, 'warning', 'info') AS severity
FROM (FROM of_cells UNION ALL FROM of_packs) AS s, thresholds AS t
