select pack_id, cell_id, estimator, timestamp, day, soc, sqrt(soc_variance) as soc_std
from stored.estimates
