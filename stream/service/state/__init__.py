"""What outlasts a restart: snapshots, and the changelog topic that holds them."""
