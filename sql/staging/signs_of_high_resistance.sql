-- The deviation follows the current.
WITH cells AS (
    SELECT
        c.*,
        c.resistance_ratio >= t.resistance_ratio
            AND c.resistance_ratio - 1 >= t.sigmas * c.resistance_ratio_std
            AND c.resistance_ratio - 1 >= least(t.sibling_spreads * c.resistance_spread, 3 * (t.resistance_ratio - 1)) AS far_above,
        c.resistance_rise >= t.resistance_ratio
            AND ln(c.resistance_rise) >= t.sigmas * c.resistance_rise_std / c.resistance_rise
            -- Of two cells, one seems to rise when the other is mended.
            AND coalesce(c.resistance_ratio, 2) > 1.1 AS rose
    FROM unusual_cells AS c, thresholds AS t
)

SELECT
    c.pack_id, c.cell_id, c.day,
    'high_resistance' AS kind,
    'resistance' AS rule,
    greatest(c.resistance_ratio, c.resistance_rise) AS value,
    if(value = c.resistance_ratio, c.resistance_ratio_std, c.resistance_rise_std) AS value_std,
    t.resistance_ratio AS threshold,
    'times' AS unit,
    c.far_above OR c.rose AS clear,
    c.sudden_change IS NULL AND value - t.sigmas * value_std >= threshold AS decisive,
    'warning' AS severity
FROM cells AS c, thresholds AS t
WHERE value - 1 >= t.clear_share * (threshold - 1)
