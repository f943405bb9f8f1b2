-- Each pack's current sensor offset, and the SOC that it miscounts in a day.
SELECT
    pack_id,
    day,
    round(current_bias_a, 3) AS current_bias_a,
    round(current_bias_std_a, 3) AS std_a,
    round(100 * 24 * current_bias_a / nominal_capacity_ah, 1) AS miscount_points_per_day
FROM pack_health
WHERE latest AND current_bias_a IS NOT NULL
ORDER BY abs(current_bias_a / nominal_capacity_ah) DESC, pack_id
