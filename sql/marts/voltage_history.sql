SELECT
    pack_id, cell_id, timestamp, day, voltage_v
FROM stored.voltage_history
