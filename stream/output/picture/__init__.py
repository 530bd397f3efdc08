"""A picture of the network as SVG. A `sketch` says what to show, `layout` where, and `drawing` how."""
