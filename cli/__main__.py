"""`python -m rcflow.cli`, the form that `torchrun` starts."""

from rcflow.cli.main import run_program

run_program()
