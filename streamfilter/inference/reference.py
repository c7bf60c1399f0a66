"""Pickles from earlier releases name the reference filter's classes at this path."""

from streamfilter.reference.filter import Jumps, Mixture, Posterior, ReferenceFilter

__all__ = ["Jumps", "Mixture", "Posterior", "ReferenceFilter"]
