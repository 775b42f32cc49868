"""One module for each subcommand; each defines a function named ``command``."""
