"""Verdicts for people to look at: a spreadsheet, a report, the status page and the picture of the network."""
