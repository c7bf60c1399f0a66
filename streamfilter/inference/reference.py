"""Pickles from earlier releases name the reference filter's classes at this path."""

from streamfilter.models.transition import Jumps
from streamfilter.reference.filter import Mixture, Posterior, ReferenceFilter

__all__ = ["Jumps", "Mixture", "Posterior", "ReferenceFilter"]
