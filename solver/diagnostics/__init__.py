"""What is measured on one field."""
