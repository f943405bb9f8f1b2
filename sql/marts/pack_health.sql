WITH dated AS (
    SELECT
        *,
        max(day) OVER (PARTITION BY pack_id) AS packs_newest_day,
        max(day) OVER () AS fleets_newest_day
    FROM stored.pack_measures
)

SELECT
    p.* EXCLUDE (packs_newest_day, fleets_newest_day),
    p.soc_std > t.full_charge_soc_std AS needs_full_charge,
    p.day = p.packs_newest_day AS latest,
    p.fleets_newest_day - p.packs_newest_day AS days_behind,
    latest AND days_behind > t.stale_after_days AS stale
FROM dated AS p, thresholds AS t
