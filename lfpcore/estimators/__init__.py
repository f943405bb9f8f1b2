"""SOC estimators: one method a file, one interface, arrays in and arrays out."""
