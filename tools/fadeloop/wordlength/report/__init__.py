"""The results of the word-length studies as JSON, CSV and HTML."""
