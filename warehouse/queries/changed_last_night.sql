-- Flags raised or cleared on the fleet's newest day, and packs that went stale or came to need a full charge.
WITH newest AS (
    SELECT max(day) AS day FROM pack_health
),

packs AS (
    SELECT *, lag(needs_full_charge) OVER (PARTITION BY pack_id ORDER BY day) AS needed_before
    FROM pack_health
),

changes AS (
    SELECT 'raised' AS change, pack_id, cell_id, kind, severity, evidence
    FROM flags, newest
    WHERE raised_day = newest.day
    UNION ALL BY NAME
    SELECT 'cleared' AS change, pack_id, cell_id, kind, severity, evidence
    FROM flags, newest
    WHERE cleared_day = newest.day
    UNION ALL BY NAME
    SELECT 'stale' AS change, pack_id, 'No data since ' || day || '.' AS evidence
    FROM pack_health, thresholds
    WHERE stale AND days_behind = stale_after_days + 1
    UNION ALL BY NAME
    SELECT 'needs a full charge' AS change, pack_id, printf('SOC is known to ±%.0f points.', 196 * soc_std) AS evidence
    FROM packs, newest
    WHERE packs.day = newest.day AND needs_full_charge AND needed_before IS NOT TRUE
)

SELECT * FROM changes
ORDER BY list_position(['raised', 'stale', 'needs a full charge', 'cleared'], change), pack_id, cell_id, kind
