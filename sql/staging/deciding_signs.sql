-- Each episode with the gravest sign of its `evidence_day`, and all that was measured of the cell and pack on that day.
SELECT e.*, s.rule, s.value, s.value_std, s.threshold, s.unit, c AS cell, p AS pack
FROM episodes AS e
INNER JOIN signs AS s
    ON s.pack_id = e.pack_id AND s.cell_id IS NOT DISTINCT FROM e.cell_id AND s.kind = e.kind AND s.day = e.evidence_day
INNER JOIN pack_calendar AS p ON p.pack_id = e.pack_id AND p.day = e.evidence_day
LEFT JOIN unusual_cells AS c ON c.pack_id = e.pack_id AND c.cell_id = e.cell_id AND c.day = e.evidence_day
WHERE s.clear
QUALIFY row_number() OVER (
    PARTITION BY e.pack_id, e.cell_id, e.kind, e.first_day ORDER BY s.level DESC, s.rule
) = 1
