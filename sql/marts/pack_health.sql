WITH newest AS (
    SELECT pack_id, max(day) AS packs_day, max(max(day)) OVER () AS fleets_day
    FROM stored.pack_measures
    GROUP BY pack_id
)

SELECT
    p.*,
    p.soc_std > t.full_charge_soc_std AS needs_full_charge,
    p.day = n.packs_day AS latest,
    n.fleets_day - n.packs_day AS days_behind,
    latest AND days_behind > t.stale_after_days AS stale
FROM stored.pack_measures AS p
INNER JOIN newest AS n USING (pack_id)
CROSS JOIN thresholds AS t
