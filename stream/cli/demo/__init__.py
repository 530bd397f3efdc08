"""The demo: the real service on an embedded broker, with a simulated feed and a live view."""
