"""The tools of a hybrid ensemble system: recentring, additive inflation, statistics and impact."""
