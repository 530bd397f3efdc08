"""Verdicts as files for people: a spreadsheet and a report."""
