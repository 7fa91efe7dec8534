"""What users' functions have made of runs. It lies beside the runs, which never change."""
