"""Files in a folder or a bucket, and which of them are ours."""
