"""What a profitable lie consists of, and the smallest one that pays."""
