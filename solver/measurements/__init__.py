"""What is measured on a field: spectra, correlations, the condensate, the temperature."""
