SELECT pack_id, cell_id, kind, first_day, raised_day, last_day, cleared_day
FROM flags
WHERE NOT (first_day <= raised_day AND raised_day <= last_day) OR cleared_day <= last_day
