"""A second checker, written from the textbook equations in ball arithmetic.

It shares only the types of messages and policies with the code that makes verdicts, so a bug there shows here.

    the grid       case, tables, state, network
    a point        balls, existence, limits, powerflow
    a proof        slacks, proof; for bound tightening, ranges, rows and tightening
    a verdict      checker
"""
