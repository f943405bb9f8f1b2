-- For each pack, the cell whose capacity trend reaches 80 % of nominal first. It takes 60 days of measurements.
WITH newest AS (
    SELECT pack_id, day FROM pack_health WHERE latest
)

SELECT
    pack_id,
    cell_id,
    round(100 * state_of_health, 1) AS capacity_pct_of_nominal,
    round(capacity_trend_pct_per_year, 1) AS trend_pct_per_year,
    end_of_life_earliest,
    end_of_life_latest
FROM cell_health
JOIN newest USING (pack_id, day)
WHERE end_of_life_earliest IS NOT NULL
QUALIFY row_number() OVER (PARTITION BY pack_id ORDER BY end_of_life_earliest, position) = 1
ORDER BY end_of_life_earliest, pack_id
