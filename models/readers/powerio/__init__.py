"""The formats that powerio parses."""
