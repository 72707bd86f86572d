"""`python -m rcflow.cli`, the form that `torchrun` starts."""

import sys

from rcflow.cli.main import main

sys.exit(main())
