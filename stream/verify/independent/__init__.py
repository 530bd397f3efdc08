"""A second checker, written from the textbook equations in ball arithmetic.

It shares only the types of messages and policies with the code that makes verdicts, so a bug there shows here.
Read it in this order: case, tables, state, network, balls, point, slacks, proof, powerflow, checker. Proofs by bound
tightening add ranges, rows and tightening.
"""
