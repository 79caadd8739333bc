"""Policies that no search makes any more. This code only plays the files of format 2."""
