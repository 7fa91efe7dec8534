"""The dashboard, the report, and their templates."""
