"""How a run can end early."""

import os

from otfs_scma.simulation._storage.results import Results


class FrameError(RuntimeError):
    """A block raised an exception. The message has its traceback and the `replay` call.

    Parameters
    ----------
    message : str
        The text of the error.
    point, frame, receiver : int
        The arguments of `replay`, which are kept as attributes.

    Examples
    --------
    >>> broken = simulation.Receiver("mine", estimator=lambda y, frame, noise_variance: 1 / 0)
    >>> try:
    ...     simulation.run(simulation.Scenario(snr_db=8, receivers=[broken]), workers=1)
    ... except simulation.FrameError as error:
    ...     print(error.point, error.frame, error.receiver)
    0 0 0
    """

    def __init__(self, message: str, point: int = 0, frame: int = 0, receiver: int = 0) -> None:
        super().__init__(message)
        self.point, self.frame, self.receiver = point, frame, receiver


class Interrupted(KeyboardInterrupt):
    """The exception that `run` raises on Ctrl-C.

    Parameters
    ----------
    results : Results
        What had been counted, which is kept as an attribute.
    out : path-like, optional
        The run's folder, which the message names.

    Examples
    --------
    >>> try:
    ...     results = simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1)
    ... except simulation.Interrupted as stopped:
    ...     results = stopped.results
    """

    def __init__(self, results: Results, out: str | os.PathLike[str] | None = None) -> None:
        where = "this exception's attribute results (in a notebook, sys.last_value.results)"
        if out is not None:
            where = f"the folder {out}, where the same call resumes, and in {where}"
        super().__init__(f"the partial results are in {where}")
        self.results = results
