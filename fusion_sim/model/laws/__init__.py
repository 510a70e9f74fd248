"""Noise laws whose samples are independent: g⁰ and g¹, as densities of the residual.

A sample's residual is its reading less gain·X + offset. To add a law, give it a file here, and list it in
`independent_kinds`.
"""

from fusion_sim.model.laws.base import Law, Noise, Profile, Shape
from fusion_sim.model.laws.laplace import Laplace
from fusion_sim.model.laws.mixture import AnyLaw, Mixture, Weighted, independent_kinds
from fusion_sim.model.laws.normal import LOG_2PI, Normal
from fusion_sim.model.laws.normal_uniform import NormalUniform
from fusion_sim.model.laws.scipy_law import ScipyLaw, from_scipy
from fusion_sim.model.laws.student import (
    Freedom,
    StudentT,
    student_curvature,
    student_log_density,
    student_stretch,
)
from fusion_sim.model.laws.uniform import Uniform

__all__ = [
    "LOG_2PI",
    "AnyLaw",
    "Freedom",
    "Laplace",
    "Law",
    "Mixture",
    "Noise",
    "Normal",
    "NormalUniform",
    "Profile",
    "ScipyLaw",
    "Shape",
    "StudentT",
    "Uniform",
    "Weighted",
    "from_scipy",
    "independent_kinds",
    "student_curvature",
    "student_log_density",
    "student_stretch",
]
