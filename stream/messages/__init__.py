"""What travels: events in, and rejections, alerts and logs out."""
