"""The interface solver: components that share one observation space."""
