"""CGMES, XIIDM and UCTE, which pypowsybl parses."""
