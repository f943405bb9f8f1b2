-- What to do first: the active warnings and critical flags, in order.
SELECT priority, severity, pack_id, cell_id, kind, confidence, first_day, evidence, action
FROM flags
WHERE active AND severity <> 'info'
ORDER BY priority
