"""Formulas for a model whose levels repeat, from its generating functions and their roots."""
