"""Results as tables, files and self-contained HTML pages."""
