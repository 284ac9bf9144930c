"""The paper's experiments, ready to run."""

from otfs_scma.paper._example import example
from otfs_scma.paper._reproduce import experiments, reproduce

__all__ = ["example", "experiments", "reproduce"]
