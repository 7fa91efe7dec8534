"""Workers from a batch queue: its commands, the jobs' scripts, and what runs inside a job."""
