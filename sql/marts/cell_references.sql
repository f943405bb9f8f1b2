SELECT
    pack_id, cell_id, version, origin,
    day AS first_day,
    lead(day) OVER (PARTITION BY pack_id, cell_id ORDER BY day) AS last_day,
    cycles, capacity_ah, resistance_ohm
FROM stored.reference_versions
