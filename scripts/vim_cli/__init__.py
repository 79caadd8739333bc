"""The `vim-env` command: parsing and printing only."""
