"""The public API: everything that `fusion_sim` exports."""

from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.attacks.adversaries import Attack, Iid, Markov, NoAdversary, Periodic, Reactive, Schedule
from fusion_sim.attacks.base import Adversary
from fusion_sim.attacks.cycle import Cycle, Phase
from fusion_sim.attacks.effects.base import Effect
from fusion_sim.attacks.effects.readings import (
    Bias,
    Collude,
    GainChange,
    OtherNoise,
    Ramp,
    Replay,
    ScaledNoise,
    Stuck,
)
from fusion_sim.attacks.effects.transit import Delay, Forge, Jam, Restamp
from fusion_sim.attacks.greedy import Greedy
from fusion_sim.attacks.interceptor import Interceptor
from fusion_sim.attacks.view import Move
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.joint import JointModel
from fusion_sim.model.laws import Laplace, Law, Mixture, Normal, NormalUniform, StudentT, Uniform
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal
from fusion_sim.model.window_laws import Alternatives, Held
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.bayes import Bayes
from fusion_sim.rules.chi2 import Chi2
from fusion_sim.rules.discard import Discard
from fusion_sim.rules.guarded import Guarded
from fusion_sim.rules.huber import Huber
from fusion_sim.rules.informed import Informed
from fusion_sim.rules.innovation import Innovation
from fusion_sim.rules.kalman import Kalman
from fusion_sim.rules.lav import Lav
from fusion_sim.rules.median import Median
from fusion_sim.rules.naive import Naive
from fusion_sim.rules.optimal import Optimal
from fusion_sim.rules.oracle import Oracle
from fusion_sim.rules.scalable import Scalable
from fusion_sim.rules.sequential import Sequential
from fusion_sim.rules.trimmed import Trimmed
from fusion_sim.rules.wary import Wary
from fusion_sim.scenario.files import examples, load
from fusion_sim.scenario.fusion import Fusion
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Channel, Sensor
from fusion_sim.scenario.source import Source
from fusion_sim.study import Study
from fusion_sim.workflows.audit.job import audit
from fusion_sim.workflows.calibrate import calibrate
from fusion_sim.workflows.frontier import frontier
from fusion_sim.workflows.live.center import FusionCenter
from fusion_sim.workflows.progress import forgiving_progress
from fusion_sim.workflows.replay import replay
from fusion_sim.workflows.result import Result
from fusion_sim.workflows.run import check, run
from fusion_sim.workflows.simulation import Simulation
from fusion_sim.workflows.solve import chernoff_exponent, solve
from fusion_sim.workflows.sweep.job import sweep

# A user's own progress function must not cost them the job.
audit = forgiving_progress(audit)
calibrate = forgiving_progress(calibrate)
frontier = forgiving_progress(frontier)
replay = forgiving_progress(replay)
run = forgiving_progress(run)
sweep = forgiving_progress(sweep)

__all__ = [
    "Adversary",
    "Alternatives",
    "Attack",
    "Bayes",
    "Bias",
    "Channel",
    "Chi2",
    "Collude",
    "Cycle",
    "Decisions",
    "Delay",
    "Discard",
    "Effect",
    "Forge",
    "Fusion",
    "FusionCenter",
    "GainChange",
    "Greedy",
    "Guarded",
    "Held",
    "Huber",
    "Iid",
    "Informed",
    "Innovation",
    "InputError",
    "Interceptor",
    "InverseChiSquared",
    "Jam",
    "JointModel",
    "Kalman",
    "Laplace",
    "Lav",
    "Law",
    "Markov",
    "Median",
    "Metric",
    "Mixture",
    "Move",
    "MultivariateNormal",
    "Naive",
    "NoAdversary",
    "Normal",
    "NormalUniform",
    "Optimal",
    "Oracle",
    "OtherNoise",
    "Periodic",
    "Phase",
    "Ramp",
    "Reactive",
    "Replay",
    "Restamp",
    "Result",
    "Rule",
    "Scalable",
    "ScaledNoise",
    "Scenario",
    "Schedule",
    "Sensor",
    "Sequential",
    "Simulation",
    "Source",
    "Stuck",
    "StudentT",
    "Study",
    "Trimmed",
    "Uniform",
    "Wary",
    "audit",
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
