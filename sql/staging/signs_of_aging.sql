-- Capacity falls gradually over many cycles. What all cells share is one flag on the pack.
WITH of_cells AS (
    SELECT
        c.pack_id, c.cell_id, c.day, c.cycles,
        coalesce(c.capacity_fade, c.own_fade) - c.sudden_loss AS gradual_loss,
        -- A cell's own share of the loss is what sets it apart, and is measured far better than the whole.
        c.sudden_loss_std AS loss_std,
        c.own_fade - c.sudden_loss >= greatest(t.aging_loss / 2, t.sigmas * loss_std) AS stands_out
    FROM unusual_cells AS c, thresholds AS t
    WHERE c.own_fade - c.sudden_loss >= t.clear_share * t.aging_loss / 2
),

of_packs AS (
    SELECT
        p.pack_id, NULL AS cell_id, p.day, p.cycles,
        p.capacity_fade - p.sudden_loss AS gradual_loss,
        p.capacity_fade_std AS loss_std,
        gradual_loss >= t.sigmas * loss_std AS stands_out
    FROM pack_calendar AS p, thresholds AS t
    WHERE p.cells IS DISTINCT FROM 1
)

SELECT
    s.pack_id, s.cell_id, s.day,
    'aging' AS kind,
    'fade' AS rule,
    100 * s.gradual_loss AS value,
    100 * s.loss_std AS value_std,
    100 * t.aging_loss AS threshold,
    '%' AS unit,
    s.stands_out AND value >= threshold AND s.cycles >= t.many_cycles AS clear,
    false AS decisive,
    if(value >= 2 * threshold, 'warning', 'info') AS severity
FROM (FROM of_cells UNION ALL FROM of_packs) AS s, thresholds AS t
WHERE value >= t.clear_share * threshold
