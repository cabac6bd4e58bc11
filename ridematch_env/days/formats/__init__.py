"""The stored forms of a day: the archive, the request CSV and a folder's manifest."""
