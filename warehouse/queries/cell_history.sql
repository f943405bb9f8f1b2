-- One cell, day by day: give --param pack=ID --param cell=ID. Without them, the cell whose flag comes first.
WITH first_flagged AS (
    SELECT arg_min(pack_id, priority) AS pack_id, arg_min(cell_id, priority) AS cell_id
    FROM flags
    WHERE active AND cell_id IS NOT NULL AND pack_id = coalesce(getvariable('pack'), pack_id)
)

SELECT
    pack_id,
    cell_id,
    day,
    round(100 * soc, 1) AS soc_pct,
    round(100 * soc_offset, 1) AS offset_points,
    round(capacity_ah, 2) AS capacity_ah,
    round(1000 * resistance_ohm, 3) AS resistance_mohm,
    round(self_discharge_pct_per_month, 1) AS leak_pct_per_month,
    round(1000 * voltage_error_v, 1) AS voltage_error_mv
FROM cell_health
WHERE pack_id = coalesce(getvariable('pack'), (SELECT pack_id FROM first_flagged))
    AND cell_id = coalesce(getvariable('cell'), (SELECT cell_id FROM first_flagged))
ORDER BY day
