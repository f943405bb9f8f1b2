-- One cause, one flag: an episode is left out when another that overlaps it explains it.
WITH explanations (cause, effect) AS (
    VALUES
        ('self_discharge', 'imbalance'),
        ('degradation', 'imbalance'),
        ('aging', 'imbalance'),
        ('current_sensor', 'bms_soc_drift')
),

causes AS (
    SELECT e.*, x.effect
    FROM episodes AS e
    INNER JOIN explanations AS x ON x.cause = e.kind
),

unexplained AS (
    SELECT e.*, e.cleared_day IS NULL AS active
    FROM flag_words AS e
    ANTI JOIN causes AS c
        ON c.pack_id = e.pack_id AND c.cell_id IS NOT DISTINCT FROM e.cell_id AND c.effect = e.kind
        AND c.level >= e.level
        AND c.first_day <= e.last_day
        AND (c.cleared_day IS NULL OR c.cleared_day >= e.cleared_day)
)

SELECT
    pack_id, cell_id, kind,
    ['info', 'warning', 'critical'][level] AS severity,
    first_day, raised_day, last_day, cleared_day, active,
    -- The gravest first; then what can get worse before what only costs capacity; then the furthest past its limit.
    if(active, row_number() OVER (
        ORDER BY
            active DESC,
            level DESC,
            list_position([
                'self_discharge', 'degradation', 'high_resistance', 'voltage_sensor',
                'current_sensor', 'imbalance', 'bms_soc_drift', 'aging'
            ], kind),
            if(unit = 'V', 10 + threshold - value, value / threshold) DESC,
            pack_id, cell_id
    ), NULL) AS priority,
    CASE
        WHEN value_std IS NULL OR value - threshold > 3 * value_std THEN 'high'
        WHEN value - threshold > value_std THEN 'medium'
        ELSE 'low'
    END AS confidence,
    evidence, action, evidence_day, value, value_std, threshold, unit
FROM unexplained
