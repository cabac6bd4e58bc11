"""One reader for each kind of network file. Each fills a `Draft`."""
