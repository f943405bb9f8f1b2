-- materialized
-- The only pass over every cell's history. It keeps the few days on which some rule could find a sign.
SELECT c.*
FROM stored.cell_measures AS c, thresholds AS t
WHERE c.self_discharge_pct_per_month >= t.clear_share * t.self_discharge_pct_per_month
    OR abs(c.balance_offset) >= t.clear_share * t.imbalance_soc
    OR greatest(-c.soc_offset, c.rest_deficit) >= t.clear_share * t.critical_soc_deficit
    OR least(c.rest_voltage_v, c.lowest_voltage_v) < t.safe_voltage_v
    OR greatest(1 - c.capacity_ratio, c.sudden_loss) >= t.clear_share * t.degradation_loss
    OR c.own_fade >= t.clear_share * t.aging_loss / 2
    OR greatest(c.resistance_ratio, c.resistance_rise) - 1 >= t.clear_share * (t.resistance_ratio - 1)
    OR abs(c.voltage_error_v) >= t.clear_share * t.voltage_error_v
    OR c.frozen_hours >= t.clear_share * t.frozen_hours
