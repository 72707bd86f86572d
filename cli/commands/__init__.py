"""One module for each subcommand. Heavy libraries are imported only when one runs."""
