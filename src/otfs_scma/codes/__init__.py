"""Channel codes: the LDPC code of 5G NR, and the interface for your own."""

from otfs_scma.codes._interface import Code, Decoding, Messages
from otfs_scma.codes._ldpc import Ldpc
from otfs_scma.codes._per_user import PerUser
from otfs_scma.codes._transport import TransportBlock

__all__ = ["Code", "Decoding", "Ldpc", "Messages", "PerUser", "TransportBlock"]
