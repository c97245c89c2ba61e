"""What every layer shares: errors, settings, paths and compilation."""
