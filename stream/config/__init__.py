"""Settings, policy files and the cases that they name. Nothing here logs or connects: warnings go to the caller."""
