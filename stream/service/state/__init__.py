"""What outlasts a restart: snapshots, the changelog topic that holds them, and the bookmarks that show a loss."""
