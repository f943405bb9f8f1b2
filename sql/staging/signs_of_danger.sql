-- A cell far below its siblings, or below its safe voltage, is critical at once. Its history only chooses the kind.
WITH of_cells AS (
    SELECT
        c.pack_id, c.cell_id, c.day, c.rest_voltage_v, c.lowest_voltage_v, c.lowest_voltage_gap_v,
        greatest(
            c.rest_deficit,
            if(-c.soc_offset > t.sigmas * c.soc_offset_std, -c.soc_offset, 0),
            if(-c.balance_offset > t.sigmas * c.balance_offset_std, -c.balance_offset, 0)
        ) AS deficit,
        CASE WHEN deficit = -c.soc_offset THEN c.soc_offset_std WHEN deficit = -c.balance_offset THEN c.balance_offset_std END
            AS deficit_std,
        CASE
            WHEN 1 - c.capacity_ratio >= t.degradation_loss AND abs(c.balance_offset) < deficit / 2 THEN 'degradation'
            WHEN c.sudden_loss >= t.degradation_loss THEN 'degradation'
            WHEN c.offset_spread IS NULL THEN 'self_discharge'  -- a lone cell has none to be out of balance with
            WHEN c.offset_fall >= t.critical_soc_deficit / 2 THEN 'self_discharge'
            WHEN c.self_discharge_pct_per_month
                >= greatest(t.self_discharge_pct_per_month, t.sigmas * c.self_discharge_std_pct_per_month)
                THEN 'self_discharge'
            ELSE 'imbalance'
        END AS kind
    FROM unusual_cells AS c, thresholds AS t
),

-- A pack that reports only its highest and lowest voltage cannot name the cell.
of_packs AS (
    SELECT
        pack_id, day, rest_voltage_v, lowest_voltage_v, lowest_voltage_gap_v,
        rest_deficit AS deficit, 'imbalance' AS kind
    FROM pack_calendar
    WHERE cells IS NULL
),

judged AS (
    SELECT
        s.*,
        -- Under load a whole string may stay a little under the limit. No sound cell stays far under it, or alone.
        CASE
            WHEN s.rest_voltage_v < t.safe_voltage_v THEN s.rest_voltage_v
            WHEN s.lowest_voltage_v < t.safe_voltage_v
                AND greatest(t.safe_voltage_v - s.lowest_voltage_v, s.lowest_voltage_gap_v) > t.unsafe_margin_v
                THEN s.lowest_voltage_v
        END AS unsafe_v
    FROM (FROM of_cells UNION ALL BY NAME FROM of_packs) AS s, thresholds AS t
)

SELECT
    s.pack_id, s.cell_id, s.day, s.kind,
    if(s.unsafe_v IS NULL, 'far_below', 'unsafe_voltage') AS rule,
    coalesce(s.unsafe_v, 100 * s.deficit) AS value,
    if(s.unsafe_v IS NULL, 100 * s.deficit_std, NULL) AS value_std,
    if(s.unsafe_v IS NULL, 100 * t.critical_soc_deficit, t.safe_voltage_v) AS threshold,
    if(s.unsafe_v IS NULL, 'points', 'V') AS unit,
    true AS clear,
    true AS decisive,
    'critical' AS severity
FROM judged AS s, thresholds AS t
WHERE s.unsafe_v IS NOT NULL OR s.deficit >= t.critical_soc_deficit
