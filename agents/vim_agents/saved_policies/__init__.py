"""Policies as plain files, which know the seats that they fit."""
