"""Batch queues: their commands and words, and what runs inside a worker's job."""
