"""The public API: everything that `fusion_sim` exports."""

from fusion_sim.attacks.adversaries import Attack, Iid, Markov, NoAdversary, Periodic, Reactive, Schedule
from fusion_sim.attacks.base import Adversary, Move
from fusion_sim.attacks.effects import Bias, Collude, GainChange, OtherNoise, Ramp, Replay, Stuck
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.joint import JointModel
from fusion_sim.model.laws import Laplace, Law, Mixture, Normal, NormalUniform, StudentT, Uniform
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal
from fusion_sim.model.window_laws import Alternatives, Held
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.settings import Fusion
from fusion_sim.scenario.files import examples, load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Channel, Sensor
from fusion_sim.scenario.source import Source
from fusion_sim.study import Study
from fusion_sim.workflows.calibrate import calibrate
from fusion_sim.workflows.frontier import chernoff_exponent, frontier, solve
from fusion_sim.workflows.live import FusionCenter
from fusion_sim.workflows.progress import forgiving_progress
from fusion_sim.workflows.replay import replay
from fusion_sim.workflows.result import Result
from fusion_sim.workflows.run import check, run
from fusion_sim.workflows.sweep.job import sweep

# A user's own progress function must not cost them the job.
calibrate = forgiving_progress(calibrate)
frontier = forgiving_progress(frontier)
replay = forgiving_progress(replay)
run = forgiving_progress(run)
sweep = forgiving_progress(sweep)

__all__ = [
    "Adversary",
    "Alternatives",
    "Attack",
    "Bias",
    "Channel",
    "Collude",
    "Decisions",
    "Fusion",
    "FusionCenter",
    "GainChange",
    "Held",
    "Iid",
    "InputError",
    "InverseChiSquared",
    "JointModel",
    "Laplace",
    "Law",
    "Markov",
    "Mixture",
    "Move",
    "MultivariateNormal",
    "NoAdversary",
    "Normal",
    "NormalUniform",
    "OtherNoise",
    "Periodic",
    "Ramp",
    "Reactive",
    "Replay",
    "Result",
    "Rule",
    "Scenario",
    "Schedule",
    "Sensor",
    "Source",
    "Stuck",
    "StudentT",
    "Study",
    "Uniform",
    "calibrate",
    "check",
    "chernoff_exponent",
    "examples",
    "frontier",
    "load",
    "replay",
    "run",
    "solve",
    "sweep",
]
