"""xm-gateway: compile, roll out and watch programs on a fleet of PLCs."""

import sys

from gateway.forwarding import Finder

sys.meta_path.insert(0, Finder())
