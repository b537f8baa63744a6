"""Trials of agents and layers, and their tables, pictures and reports."""
