"""The description of a model, and model files."""

from .diffusion import Diffusion
from .errors import ModelError

__all__ = ["Diffusion", "ModelError"]  # pickles of the first release look for them here
