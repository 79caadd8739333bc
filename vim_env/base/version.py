"""The version of this release. Results record it, and the build reads it from here."""

VERSION = "0.4.0"
