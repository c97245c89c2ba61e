"""Translation of JEDI's LocalEnsembleDA configurations."""
