-- The cells that lose charge fastest against their siblings, ranked by the low end of their error bars.
WITH newest AS (
    SELECT pack_id, day FROM pack_health WHERE latest
)

SELECT
    pack_id,
    cell_id,
    day,
    round(self_discharge_pct_per_month, 1) AS leak_pct_per_month,
    round(self_discharge_std_pct_per_month, 1) AS std_pct_per_month,
    round(days_watched, 1) AS days_watched,
    round(100 * balance_offset, 1) AS offset_points
FROM cell_health
JOIN newest USING (pack_id, day)
WHERE self_discharge_pct_per_month > 0
ORDER BY self_discharge_pct_per_month - 2 * self_discharge_std_pct_per_month DESC, pack_id, position
LIMIT 50
