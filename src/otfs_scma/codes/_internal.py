"""What later layers may use of this one, beyond its public names."""

from otfs_scma.codes._interface import Decoding
from otfs_scma.codes._per_user import PerUser

__all__ = ["adopt_decoding", "code_of_user", "decode_users", "encode_users"]

adopt_decoding = Decoding._adopt
decode_users = PerUser._decode_users
encode_users = PerUser._encode_users
code_of_user = PerUser._of_user
