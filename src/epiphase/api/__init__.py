"""The public functions. Import them from `epiphase`."""
