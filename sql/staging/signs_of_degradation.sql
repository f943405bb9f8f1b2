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
        100 * greatest(shortfall, sudden_loss) AS value,
        100 * if(shortfall >= sudden_loss, capacity_ratio_std, coalesce(sudden_loss_std, capacity_ratio_std)) AS value_std,
        100 * t.degradation_loss AS threshold,
        coalesce(far_below OR fell, false) AS clear,
        sudden_change IS NULL AS settled,
        concat_ws(
            ' ',
            printf('Holds %.1f ± %.1f %% of its siblings'' capacity.', 100 * capacity_ratio, 200 * capacity_ratio_std),
            if(fell, printf('It lost %.1f %% within a few cycles.', 100 * sudden_loss), NULL),
            printf('It now has about %.3g Ah.', capacity_ah)
        ) AS evidence,
        'Inspect the cell for swelling, leaks and a broken parallel connection, and confirm with a capacity test. It limits the whole string, so plan to replace it.' AS action
    FROM cells, thresholds AS t
),

of_packs AS (
    SELECT
        p.pack_id, NULL AS cell_id, p.day,
        100 * p.sudden_loss AS value,
        100 * p.sudden_loss_std AS value_std,
        100 * t.degradation_loss AS threshold,
        value >= greatest(threshold, t.sigmas * value_std) AS clear,
        false AS settled,
        printf('All cells lost %.1f ± %.1f %% of their capacity within a few cycles, to %.3g Ah.', value, 2 * value_std, p.capacity_ah) AS evidence,
        'Check the current sensor''s scale and any parallel strings first, since all cells moved alike. Then run a capacity test.' AS action
    FROM stored.pack_measures AS p, thresholds AS t
    WHERE p.cells IS DISTINCT FROM 1
),

-- Far below the model from the first measurement on, with no history to show that it came gradually.
worn_from_the_start AS (
    SELECT
        p.pack_id, lone.cell_id, p.day,
        100 * (1 - p.capacity_ah / p.nominal_capacity_ah) AS value,
        100 * p.capacity_std_ah / p.nominal_capacity_ah AS value_std,
        100 * t.worn_out_loss AS threshold,
        value - value_std >= threshold AS clear,
        true AS settled,
        printf('Holds only %.0f ± %.0f %% of its nominal %.4g Ah.', 100 - value, 2 * value_std, p.nominal_capacity_ah) AS evidence,
        'Check the nominal capacity in fleet.toml and the current sensor''s scale. If both are right, it is worn out: plan to replace it.' AS action
    FROM stored.pack_measures AS p
    LEFT JOIN (SELECT pack_id, max(cell_id) AS cell_id FROM stored.reference_versions GROUP BY ALL) AS lone
        ON lone.pack_id = p.pack_id AND p.cells = 1
    CROSS JOIN thresholds AS t
    WHERE 1 - p.capacity_ah / (1 - greatest(p.capacity_fade, 0)) / p.nominal_capacity_ah >= t.worn_out_loss - 0.02
)

SELECT
    s.* EXCLUDE (settled),
    'degradation' AS kind,
    '%' AS unit,
    s.settled AND s.value - t.sigmas * s.value_std >= threshold AS decisive,
    'warning' AS severity
FROM (FROM of_cells UNION ALL BY NAME FROM of_packs UNION ALL BY NAME FROM worn_from_the_start) AS s, thresholds AS t
WHERE s.value >= t.clear_share * threshold
