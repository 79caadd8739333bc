"""Policies that no search makes any more. This code only reads and plays the files of format 2."""
