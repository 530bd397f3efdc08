"""Case files of every format, read into a `Grid`."""
