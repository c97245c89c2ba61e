"""What keeps an analysis fit for its model."""
