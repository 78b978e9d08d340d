"""Self-contained HTML reports, with their figures also as PNG and PDF and their tables as CSV."""
