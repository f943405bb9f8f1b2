-- What each rule says. A part whose numbers are unknown is NULL, and drops out. An action holds no names or numbers,
-- so that flags which ask for the same job can be gathered into one.
SELECT
    * EXCLUDE (cell, pack),
    CASE
        WHEN rule IN ('far_below', 'unsafe_voltage') THEN concat_ws(
            ' ',
            if(cell_id IS NULL, 'The lowest cell', NULL),
            if(
                rule = 'far_below',
                printf('%s about %.0f SOC points below its siblings.', if(cell_id IS NULL, 'lies', 'Lies'), value),
                printf('%s at %.3f V, under the safe %.2f V.', if(cell_id IS NULL, 'stays', 'Stays'), value, threshold)
            ),
            if(kind = 'self_discharge', printf('It has fallen %.0f points since it was first measured.', 100 * cell.offset_fall), NULL),
            if(kind = 'degradation', printf('It holds %.0f %% of their capacity.', 100 * cell.capacity_ratio), NULL)
        )
        WHEN rule = 'leak' THEN concat_ws(
            ' ',
            printf('Loses %.1f ± %.1f %% a month more than its siblings, watched over %.0f days.', value, 2 * value_std, cell.days_watched),
            printf('It now sits %.1f SOC points %s them.', 100 * abs(cell.balance_offset), if(cell.balance_offset < 0, 'below', 'above'))
        )
        WHEN rule = 'offset' THEN printf(
            'Sits %.1f ± %.1f SOC points %s its siblings (most are within %.1f). %s',
            value, 2 * value_std, if(cell.balance_offset < 0, 'below', 'above'), 200 * cell.offset_spread,
            CASE
                WHEN cell.self_discharge_pct_per_month IS NULL THEN 'It is too soon to say whether the gap grows.'
                WHEN abs(cell.self_discharge_pct_per_month) < 2 * cell.self_discharge_std_pct_per_month THEN 'The gap is not seen to grow.'
                ELSE printf(
                    'The gap %s by %.1f points a month.',
                    if(cell.self_discharge_pct_per_month * cell.balance_offset < 0, 'grows', 'closes'), abs(cell.self_discharge_pct_per_month)
                )
            END
        )
        WHEN rule = 'uneven_pack' THEN concat_ws(
            ' ',
            printf('Over a fifth of its %d cells sit apart from the rest, typically by %.1f SOC points.', pack.cells, value),
            printf('Balancing would recover %.3g Ah.', pack.recoverable_ah)
        )
        WHEN rule = 'small_cell' THEN concat_ws(
            ' ',
            printf('Holds %.1f ± %.1f %% of its siblings'' capacity.', 100 * cell.capacity_ratio, 200 * cell.capacity_ratio_std),
            if(200 * cell.sudden_loss >= threshold, printf('It lost %.1f %% within a few cycles.', 100 * cell.sudden_loss), NULL),
            printf('It now has about %.3g Ah.', cell.capacity_ah)
        )
        WHEN rule = 'pack_loss' THEN printf(
            'All cells lost %.1f ± %.1f %% of their capacity within a few cycles, to %.3g Ah.', value, 2 * value_std, pack.capacity_ah
        )
        WHEN rule = 'worn_out' THEN printf(
            'Holds only %.0f ± %.0f %% of its nominal %.4g Ah.', 100 - value, 2 * value_std, pack.nominal_capacity_ah
        )
        WHEN rule = 'fade' THEN concat_ws(
            ' ',
            printf('Capacity has fallen gradually by %.1f ± %.1f %% over %.0f cycles.', value, 2 * value_std, coalesce(cell.cycles, pack.cycles)),
            printf('It is now about %.3g Ah.', coalesce(cell.capacity_ah, pack.capacity_ah)),
            'At this rate it reaches 80 % of nominal between ' || cell.end_of_life_earliest || ' and ' || cell.end_of_life_latest || '.'
        )
        WHEN rule = 'resistance' THEN concat_ws(
            ' ',
            printf('Resistance is %.2f ± %.2f times its siblings''.', cell.resistance_ratio, 2 * cell.resistance_ratio_std),
            if(cell.resistance_rise >= greatest(threshold, 1 + 3 * cell.resistance_rise_std), printf('It has risen to %.2f times what it was.', cell.resistance_rise), NULL),
            printf('At 25 °C it is %.3g mΩ.', 1000 * cell.resistance_ohm)
        )
        WHEN rule IN ('channel', 'sense_wire') THEN printf(
            'Reads %.1f ± %.1f mV too %s whatever the current and the SOC%s.',
            value, 2 * value_std, if(cell.voltage_error_v > 0, 'high', 'low'),
            coalesce(', and its neighbour ' || cell.mirror_cell_id || ' is off by as much the other way', '')
        )
        WHEN rule = 'frozen' THEN printf('The reading stood still for %.1f h while its siblings followed the current.', value)
        WHEN rule = 'current_sensor' THEN printf(
            'The current reads %.3g ± %.2g A too %s, which miscounts %.1f points of SOC a day.',
            value, 2 * value_std, if(pack.current_bias_a > 0, 'high', 'low'), 2400 * value / pack.nominal_capacity_ah
        )
        WHEN rule = 'bms_soc_drift' THEN printf(
            'The BMS shows %.1f ± %.1f points %s charge than the pack holds, on average over the day.',
            value, 2 * value_std, if(pack.bms_soc_error > 0, 'more', 'less')
        )
    END AS evidence,
    CASE
        WHEN rule IN ('far_below', 'unsafe_voltage') THEN
            'Stop discharging the pack and measure the cell with a meter today. If the reading is true, inspect it for swelling and heat. Replace it if it is damaged or has been under 2 V; otherwise top it up slowly and watch it.'
        WHEN rule = 'leak' THEN
            'Check that its balancer is not stuck on. If it is not, the cell leaks inside: plan to replace it, and watch its temperature until then.'
        WHEN rule = 'offset' AND cell.balance_offset > 0 THEN
            'Balance the pack: this cell ends every charge early. If it stays high, check its balancer.'
        WHEN rule = 'offset' AND cell.balancing_hours > 6 THEN
            'Its balancer drains it although it is low: check the balancer, then top the cell up.'
        WHEN rule = 'offset' THEN
            'Balance the pack: hold it at full charge with balancing on, or top this cell up.'
        WHEN rule = 'uneven_pack' THEN
            'Balance the pack. If whole modules have drifted together, compare what their monitoring boards draw.'
        WHEN rule = 'small_cell' THEN
            'Inspect the cell for swelling, leaks and a broken parallel connection, and confirm with a capacity test. It limits the whole string, so plan to replace it.'
        WHEN rule = 'pack_loss' THEN
            'Check the current sensor''s scale and any parallel strings first, since all cells moved alike. Then run a capacity test.'
        WHEN rule = 'worn_out' THEN
            'Check the nominal capacity in fleet.toml and the current sensor''s scale. If both are right, it is worn out: plan to replace it.'
        WHEN rule = 'fade' THEN
            'Nothing is urgent. Enter the lower capacity in the BMS, and plan the replacement.'
        WHEN rule = 'resistance' THEN
            'Check the torque of its busbars and look for a hot joint under load. If the joints are sound and the cell is no colder than its siblings, plan to replace it.'
        WHEN rule = 'channel' THEN
            'Compare the channel with a meter, then recalibrate or replace the monitoring board. Nothing points at the cell itself.'
        WHEN rule = 'sense_wire' THEN
            'Check the sense wire and the connector that the two cells share. Nothing points at the cells themselves.'
        WHEN rule = 'frozen' THEN
            'The BMS cannot protect this cell. Check its sense wire and monitoring board before the next full charge or discharge.'
        WHEN rule = 'current_sensor' THEN
            'Zero the current sensor with the contactors open, and look for a load that bypasses it. Then charge the pack full to reset the BMS.'
        WHEN rule = 'bms_soc_drift' AND pack.days_since_anchor < 2 THEN
            'The pack has just been full or empty, and the BMS is still wrong. Check the capacity and the reset voltage set in it.'
        WHEN rule = 'bms_soc_drift' THEN
            'Charge the pack full so that the BMS resets. If the error stays or returns, check the capacity and the reset voltage set in it.'
    END AS action
FROM deciding_signs
