"""What there is to show of the runs and ensembles of any experiment."""
