"""Variational analysis: static, ensemble and hybrid background errors, and their estimation."""
