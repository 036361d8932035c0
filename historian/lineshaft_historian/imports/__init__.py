"""Files that are uploaded, previewed and stored through the API."""
