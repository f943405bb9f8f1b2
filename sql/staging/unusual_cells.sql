-- materialized
-- The only pass over every cell's history. It keeps the few days on which some rule could find a sign.
WITH measured AS (
    SELECT
        c.pack_id, c.cell_id, c.day, c.cycles, c.sudden_change, c.soc_offset, c.soc_offset_std,
        c.balance_offset, c.balance_offset_std, c.offset_spread, c.offset_fall, c.balancing_hours,
        c.self_discharge_pct_per_month, c.self_discharge_std_pct_per_month, c.leak_spread, c.days_watched,
        c.capacity_ah, c.capacity_ratio, c.capacity_ratio_std, c.capacity_spread, c.capacity_fade, c.own_fade,
        c.sudden_loss, c.sudden_loss_std, c.end_of_life_earliest, c.end_of_life_latest,
        c.resistance_ohm, c.resistance_ratio, c.resistance_ratio_std, c.resistance_spread,
        c.resistance_rise, c.resistance_rise_std,
        c.voltage_error_v, c.voltage_error_std_v, c.voltage_error_share, c.mirror_cell_id, c.frozen_hours,
        c.rest_voltage_v, c.rest_deficit, c.lowest_voltage_v, c.lowest_voltage_gap_v
    FROM stored.cell_measures AS c
)

-- The limits are subqueries, since a join on so many conditions is several times slower.
SELECT *
FROM measured
WHERE least(rest_voltage_v, lowest_voltage_v) < (SELECT safe_voltage_v FROM thresholds)
    OR greatest(
        self_discharge_pct_per_month / (SELECT self_discharge_pct_per_month FROM thresholds),
        abs(balance_offset) / least(
            (SELECT imbalance_soc FROM thresholds),
            greatest((SELECT imbalance_note_soc FROM thresholds), offset_spread * (SELECT sibling_spreads FROM thresholds))
        ),
        greatest(-soc_offset, rest_deficit) / (SELECT critical_soc_deficit FROM thresholds),
        greatest(1 - capacity_ratio, sudden_loss) / (SELECT degradation_loss FROM thresholds),
        own_fade / (SELECT aging_loss / 2 FROM thresholds),
        (greatest(resistance_ratio, resistance_rise) - 1) / (SELECT resistance_ratio - 1 FROM thresholds),
        abs(voltage_error_v) / (SELECT voltage_error_v FROM thresholds),
        frozen_hours / (SELECT frozen_hours FROM thresholds)
    ) >= (SELECT clear_share FROM thresholds)
