"""Studies whose driver is itself a job of the queue, and submits its own successor."""
