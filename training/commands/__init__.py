"""The subcommands of `soo-gym`, one module each."""
