"""Thin views of the batched auction for PettingZoo and Gymnasium, and their rendering."""
