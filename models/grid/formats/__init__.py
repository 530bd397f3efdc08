"""One reader for each kind of case file. Each gives `Tables`."""
