"""What every layer uses: array types, errors, compilation, results, files and figures."""
