-- A cell far below its siblings, or below its safe voltage, is critical at once. Its history only chooses the kind.
WITH cells AS (
    SELECT
        c.*,
        greatest(c.rest_deficit, if(-c.soc_offset > 2 * c.soc_offset_std, -c.soc_offset, 0)) AS deficit,
        -- Under load a sound cell may dip to 2 V at the end of a discharge, but it does not stay lower.
        CASE
            WHEN c.rest_voltage_v < t.safe_voltage_v THEN c.rest_voltage_v
            WHEN c.lowest_voltage_v < t.safe_voltage_v - 0.6 THEN c.lowest_voltage_v
        END AS unsafe_v,
        CASE
            WHEN 1 - c.capacity_ratio >= t.degradation_loss AND abs(c.balance_offset) < deficit / 2 THEN 'degradation'
            WHEN c.offset_fall >= t.critical_soc_deficit / 2 THEN 'self_discharge'
            WHEN c.self_discharge_pct_per_month
                >= greatest(t.self_discharge_pct_per_month, t.sigmas * c.self_discharge_std_pct_per_month)
                THEN 'self_discharge'
            ELSE 'imbalance'
        END AS kind
    FROM unusual_cells AS c, thresholds AS t
),

of_cells AS (
    SELECT
        c.pack_id, c.cell_id, c.day, c.kind,
        coalesce(c.unsafe_v, 100 * c.deficit) AS value,
        if(c.unsafe_v IS NULL AND c.deficit = -c.soc_offset, 100 * c.soc_offset_std, NULL) AS value_std,
        if(c.unsafe_v IS NULL, 100 * t.critical_soc_deficit, t.safe_voltage_v) AS threshold,
        if(c.unsafe_v IS NULL, 'points', 'V') AS unit,
        concat_ws(
            ' ',
            printf('Stays at %.3f V, under the safe %.2f V.', c.unsafe_v, t.safe_voltage_v),
            if(c.deficit >= t.imbalance_soc, printf('Lies about %.0f SOC points below its siblings.', 100 * c.deficit), NULL),
            if(c.offset_fall >= t.imbalance_soc,
                printf('It has fallen %.0f points since it was first measured.', 100 * c.offset_fall), NULL),
            if(c.kind = 'degradation', printf('It holds %.0f %% of their capacity.', 100 * c.capacity_ratio), NULL)
        ) AS evidence
    FROM cells AS c, thresholds AS t
    WHERE c.unsafe_v IS NOT NULL OR c.deficit >= t.critical_soc_deficit
),

-- A pack that reports only its highest and lowest voltage cannot name the cell.
of_packs AS (
    SELECT
        p.pack_id, NULL AS cell_id, p.day, 'imbalance' AS kind,
        p.rest_voltage_v AS value, NULL AS value_std, t.safe_voltage_v AS threshold, 'V' AS unit,
        printf('The lowest cell rests at %.3f V, under the safe %.2f V.', value, threshold) AS evidence
    FROM stored.pack_measures AS p, thresholds AS t
    WHERE p.cells IS NULL AND value < threshold
)

SELECT
    *,
    true AS clear,
    true AS decisive,
    'critical' AS severity,
    'Stop discharging the pack and measure the cell with a meter today. If the reading is true, inspect it for swelling and heat before any charge; a cell that has been under 2 V should be replaced.' AS action
FROM (FROM of_cells UNION ALL FROM of_packs)
