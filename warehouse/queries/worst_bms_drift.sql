-- The packs whose BMS was furthest from the best estimate on their newest day, the surest errors first.
SELECT
    pack_id,
    day,
    round(100 * bms_soc_error, 1) AS bms_error_points,
    round(100 * bms_soc_error_std, 1) AS std_points,
    round(100 * bms_soc, 1) AS bms_soc_pct,
    round(100 * soc, 1) AS soc_pct,
    round(days_since_anchor, 1) AS days_since_anchor
FROM pack_health
WHERE latest AND bms_soc_error IS NOT NULL
ORDER BY abs(bms_soc_error) - 1.96 * coalesce(bms_soc_error_std, 0) DESC, pack_id
