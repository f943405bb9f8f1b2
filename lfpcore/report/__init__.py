"""Static HTML, built from the warehouse alone."""
