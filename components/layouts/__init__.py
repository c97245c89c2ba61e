"""Descriptions of model files, one YAML file each."""
