"""Sums over attack subsets at a given X.

Each class takes the sensors' log-likelihoods when clean, log L⁰, and when compromised, log L¹, and gives

    log Σ_S P(S) · Π_{l∉S} L⁰_l · Π_{l∈S} L¹_l.

Nothing is divided by L⁰, which may be zero or e^−10¹².
"""

from fusion_sim.inference.subsets.base import SubsetSum
from fusion_sim.inference.subsets.by_size import BySize
from fusion_sim.inference.subsets.from_prior import any_state, heard_attack, heard_weights
from fusion_sim.inference.subsets.independent import Independent
from fusion_sim.inference.subsets.listed import Listed

__all__ = ["BySize", "Independent", "Listed", "SubsetSum", "any_state", "heard_attack", "heard_weights"]
