"""One frame of the paper's scenario."""

from otfs_scma.simulation import Scenario, Trial, replay


def example(*, snr_db: float = 12.0, pilot_snr_db: float = 40.0, seed: int = 0) -> Trial:
    """Draw one received frame of the paper's 32×32 uplink, to try a block on.

    Parameters
    ----------
    snr_db, pilot_snr_db : float
        The SNR of the data, SNR_d, and that of the pilots, SNR_p, in dB.
    seed : int
        The seed of the channel, the bits and the noise.

    Returns
    -------
    Trial
        The bits, the frame, the channel, the received grid and the noise variance, in that order.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=10)
    >>> bits.shape, len(channel)
    ((6, 464), 6)
    """
    scenario = Scenario(pilot_length=12, snr_db=snr_db, pilot_snr_db=pilot_snr_db, seed=seed)
    return replay(scenario, point=0, frame=0)
