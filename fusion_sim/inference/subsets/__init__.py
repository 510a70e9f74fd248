"""Sums over attack subsets at a given X.

A `SubsetSum` takes the sensors' log-likelihoods when clean, log L⁰, and when compromised, log L¹, and gives

    log Σ_S P(S) · Π_{l∉S} L⁰_l · Π_{l∈S} L¹_l.

Nothing is divided by L⁰, which may be zero or e^−10¹².
"""

from fusion_sim.inference.subsets.from_prior import any_state, heard_attack, heard_weights
from fusion_sim.inference.subsets.subset_sum import SubsetSum

__all__ = ["SubsetSum", "any_state", "heard_attack", "heard_weights"]
