-- The packs whose SOC cannot be relied on until they have been charged full.
SELECT
    pack_id,
    day,
    round(100 * soc, 1) AS soc_pct,
    round(100 * soc_std, 1) AS std_points,
    last_anchor,
    round(days_since_anchor, 1) AS days_since_anchor
FROM pack_health
WHERE latest AND needs_full_charge
ORDER BY soc_std DESC, pack_id
