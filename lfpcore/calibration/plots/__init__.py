"""The plots that `lfpcore calibrate` writes beside a model."""
