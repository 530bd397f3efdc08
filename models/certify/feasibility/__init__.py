"""The certificate that an operating point lies beside an exact solution within the limits."""
