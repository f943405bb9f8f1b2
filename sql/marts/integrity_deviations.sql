-- The rule of Benmouna et al. (2025, figure 19). On LFP a lost capacity shows in the voltage only on a knee, so its
-- "large" and "gradual" are judged on the capacity measured over whole cycles, not on this one comparison.
SELECT
    d.* EXCLUDE (sudden_loss, capacity_fade),
    CASE
        WHEN d.sudden_loss >= t.degradation_loss THEN 'degradation'
        WHEN d.deviation_soc IS NULL THEN NULL
        WHEN abs(d.deviation_soc) < t.sigmas * d.deviation_soc_std THEN 'consistent'
        WHEN d.capacity_fade >= t.aging_loss THEN 'aging'
        WHEN d.deviation_soc BETWEEN -t.degradation_loss AND 0 AND d.days_since_reference >= 1 THEN 'self_discharge'
        ELSE 'count_error'
    END AS reading
FROM stored.deviations AS d, thresholds AS t
