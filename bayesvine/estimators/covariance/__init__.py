"""The covariance of an estimate: the sandwich, its serial form, and the bootstrap."""

# The pickles of release 0.2 look for it here.
from bayesvine.options import CovarianceOptions

__all__ = ["CovarianceOptions"]
