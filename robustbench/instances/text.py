"""The former home of these two functions."""

from robustbench.core.decoding import decode
from robustbench.core.opening import read_bytes

__all__ = ["decode", "read_bytes"]
