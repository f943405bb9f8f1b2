-- Capacity falls far within few cycles, or lies far below the siblings'.
WITH cells AS (
    SELECT
        c.*,
        -- A gap that opened gradually is aging, until it is twice as wide.
        1 - c.capacity_ratio - least(greatest(c.own_fade - c.sudden_loss, 0), t.degradation_loss) AS shortfall,
        shortfall >= greatest(t.degradation_loss, t.sigmas * c.capacity_ratio_std)
            AND shortfall >= least(t.sibling_spreads * c.capacity_spread, 3 * t.degradation_loss) AS far_below,
        c.sudden_loss >= greatest(t.degradation_loss, t.sigmas * c.sudden_loss_std) AS fell
    FROM unusual_cells AS c, thresholds AS t
),

of_cells AS (
    SELECT
        pack_id, cell_id, day,
        'small_cell' AS rule,
        100 * greatest(shortfall, sudden_loss) AS value,
        100 * if(shortfall >= sudden_loss, capacity_ratio_std, coalesce(sudden_loss_std, capacity_ratio_std)) AS value_std,
        100 * t.degradation_loss AS threshold,
        far_below OR fell AS clear,
        sudden_change IS NULL AS settled
    FROM cells, thresholds AS t
),

of_packs AS (
    SELECT
        p.pack_id, NULL AS cell_id, p.day,
        'pack_loss' AS rule,
        100 * p.sudden_loss AS value,
        100 * p.sudden_loss_std AS value_std,
        100 * t.degradation_loss AS threshold,
        value >= greatest(threshold, t.sigmas * value_std) AS clear,
        false AS settled
    FROM pack_calendar AS p, thresholds AS t
    WHERE p.cells IS NULL OR p.cells > 2  -- the median of two cells falls with either
),

-- Far below nominal from the first measurement on, with no history to show that it came gradually.
worn_from_the_start AS (
    SELECT
        p.pack_id, lone.cell_id, p.day,
        'worn_out' AS rule,
        100 * (1 - p.capacity_ah / p.nominal_capacity_ah) AS value,
        100 * p.capacity_std_ah / p.nominal_capacity_ah AS value_std,
        100 * t.worn_out_loss AS threshold,
        value - value_std >= threshold AS clear,
        true AS settled
    FROM pack_calendar AS p
    LEFT JOIN (SELECT pack_id, max(cell_id) AS cell_id FROM stored.reference_versions GROUP BY ALL) AS lone
        ON lone.pack_id = p.pack_id AND p.cells = 1
    CROSS JOIN thresholds AS t
    WHERE 1 - p.capacity_ah / (1 - greatest(p.capacity_fade, 0)) / p.nominal_capacity_ah
        >= t.worn_out_loss - p.capacity_std_ah / p.nominal_capacity_ah
)

SELECT
    s.* EXCLUDE (settled),
    'degradation' AS kind,
    '%' AS unit,
    s.settled AND s.value - t.sigmas * s.value_std >= threshold AS decisive,
    -- A whole string has no siblings to be held against, and a miscounted current moves its capacity too.
    if(s.rule = 'pack_loss' AND s.value < 2 * threshold, 'info', 'warning') AS severity
FROM (FROM of_cells UNION ALL FROM of_packs UNION ALL FROM worn_from_the_start) AS s, thresholds AS t
WHERE s.value >= t.clear_share * threshold
