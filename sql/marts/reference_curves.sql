SELECT
    pack_id, cell_id, version,
    unnest(points_soc) AS soc,
    unnest(points_charge_v) AS charge_v,
    unnest(points_discharge_v) AS discharge_v
FROM stored.reference_versions
