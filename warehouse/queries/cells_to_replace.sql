-- Cells with a fault that balancing cannot mend, or surely below 80 % of their nominal capacity.
WITH newest AS (
    SELECT pack_id, day, nominal_capacity_ah FROM pack_health WHERE latest
),

faults AS (
    SELECT pack_id, cell_id, string_agg(kind, ', ' ORDER BY priority) AS kinds, min(priority) AS priority
    FROM flags
    WHERE active AND severity <> 'info' AND kind IN ('self_discharge', 'degradation', 'aging', 'high_resistance')
    GROUP BY pack_id, cell_id
)

SELECT
    pack_id,
    cell_id,
    coalesce(kinds, 'worn out') AS reason,
    round(100 * state_of_health, 1) AS capacity_pct_of_nominal,
    round(resistance_ratio, 2) AS resistance_ratio,
    round(self_discharge_pct_per_month, 1) AS leak_pct_per_month
FROM cell_health
JOIN newest USING (pack_id, day)
LEFT JOIN faults USING (pack_id, cell_id)
WHERE kinds IS NOT NULL OR capacity_ah + 2 * capacity_std_ah < 0.8 * nominal_capacity_ah
ORDER BY priority NULLS LAST, state_of_health, pack_id, position
