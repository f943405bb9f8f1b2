select pack_id, cell_id, estimator, timestamp, day, soc_variance, measurement_variance, fisher_information, gain
from stored.estimates
