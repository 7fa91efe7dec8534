"""One finished run on disk: its row, its arrays and its large fields."""
