"""Inference on a scalar X that shifts the readings, for any laws, without listing subsets."""

from functools import cached_property

import numpy as np

from fusion_sim.arrays import FAR, TINY, Flags, Floats, log, log_ratio
from fusion_sim.compiled import compiled
from fusion_sim.inference.closed_form import gaussian_posterior
from fusion_sim.inference.estimator import Estimator, Fused, Hypotheses, Local
from fusion_sim.inference.likelihood import (
    GaussianLikelihood,
    Likelihood,
    SymmetricLikelihood,
    by_group,
    likelihood_of,
    of_all_sensors,
)
from fusion_sim.inference.posterior import Posterior, integrate, summarise
from fusion_sim.inference.quadrature.far_peaks import is_far
from fusion_sim.inference.quadrature.integrand import OverSubsets, Product
from fusion_sim.inference.quadrature.nodes import Nodes
from fusion_sim.inference.subsets import SubsetSum, heard_attack
from fusion_sim.model.costs import Cost
from fusion_sim.model.gaussian import Gaussian, Information
from fusion_sim.model.laws import Normal
from fusion_sim.model.network import Network
from fusion_sim.model.priors import ScalarPrior
from fusion_sim.model.windows import Windows

_LEAST_NODE_FOR_SENSORS = 1e-9
"""A node of less probability is skipped in the sensors' attack probabilities, which it could hardly move."""
_LEAST_NODE_FOR_HYPOTHESES = 1e-14
"""The same for the evidence of each hypothesis, which is wanted relative to its own size, however small."""
_FEW_HYPOTHESES = 2
"""Up to this many attack hypotheses, a posterior for each is quicker than one set of nodes for all."""
_DECISIVE = 1e9
"""A log ratio is cut to this, so that it swallows no other in a sum."""
_LEAST_VARIANCE = 1e-200
"""Keeps a precision, and sums of many, finite."""
_LEAST_PRECISION = 1e-9
"""As a share of the prior's. It gives a centre to a likelihood that says nothing."""


def _posterior_of_product(prior: ScalarPrior, likelihoods: list[Likelihood], cost: Cost | None) -> Posterior:
    """The posterior from the product of the likelihoods of some groups of sensors.

    With no `cost`, only its evidence is good.
    """
    windows = likelihoods[0].windows
    gaussians = [each for each in likelihoods if isinstance(each, GaussianLikelihood)]
    others = [each for each in likelihoods if not isinstance(each, GaussianLikelihood)]

    # The Gaussian likelihoods multiply into one, whose posterior has a closed form.
    gaussian = GaussianLikelihood.concatenate(gaussians or [GaussianLikelihood.flat(windows)]).product()
    posterior = gaussian_posterior(prior, gaussian).take(0)
    by_moments = cost is None or cost == "squared"
    if by_moments and not others:
        return posterior

    # Integrate where that is not the whole answer.
    needs_nodes = np.full(windows, not by_moments)
    for likelihood in others:
        needs_nodes |= likelihood.contributes.any(axis=0)
    rows = np.flatnonzero(needs_nodes)
    if len(rows):
        integrand = Product(prior, [*others, gaussian] if gaussians else others)
        nodes = integrate(integrand, rows, moments=cost is not None)
        if cost is None:
            posterior.log_evidence[rows] = nodes.log_integral[rows]
        else:
            posterior.put(rows, summarise(nodes, cost).take(rows))
    return posterior


@compiled
def _add_wanted(total: Information, wanted: Flags, precision: Floats, weighted_shift: Floats) -> None:
    """Add to each window's total what its `wanted` sensors hold. That is (window, sensor), and the others are flat."""
    windows, sensors = wanted.shape
    for window in range(windows):
        for sensor in range(sensors):
            if wanted[window, sensor]:
                total.precision[window] += precision[window * sensors + sensor]
                total.weighted_shift[window] += weighted_shift[window * sensors + sensor]


class ScalarEstimator(Estimator):
    """y = gain·X + offset + noise, with a normal or uniform prior.

    `normal_prior` is the normal law with the mean and variance of `prior`. Linear fusion and tracking measure
    information against it.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        assert isinstance(network.prior, ScalarPrior)
        self.prior = network.prior
        self.normal_prior = Normal(mean=self.prior.profile.centre, std=self.prior.profile.spread)

    def likelihood(self, windows: Windows, compromised: bool) -> Likelihood:
        """Every sensor's likelihood of X, if it is clean or if it is compromised."""
        key = (self, "likelihood", compromised)
        return windows.shared(key, lambda: of_all_sensors(self.network, windows, compromised))

    # The sensors' states are given.

    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        network = self.network
        if compromised is not None and compromised.any():
            groups = by_group(network, windows.only(~compromised), compromised=False)
            groups += by_group(network, windows.only(compromised), compromised=True)
            likelihoods = [group.likelihood for group in groups]
        elif network.clean.all_normal:
            # There is one group, which the batch may hold already.
            likelihoods = [self.likelihood(windows, compromised=False)]
        else:
            likelihoods = [group.likelihood for group in by_group(network, windows, compromised=False)]
        return _posterior_of_product(self.prior, likelihoods, network.cost)

    # The sensors' states are summed out.

    def over_subsets(self, windows: Windows, subsets: SubsetSum, prior: Normal | None = None) -> OverSubsets:
        """The posterior of X with the sensors' states summed out, ready to integrate.

        `prior`, if given, takes the place of the network's.
        """
        return OverSubsets(
            prior=prior or self.prior,
            clean=self.likelihood(windows, compromised=False),
            compromised=self.likelihood(windows, compromised=True),
            subsets=subsets,
        )

    def attack_probabilities(self, integrand: OverSubsets, nodes: Nodes) -> Floats:
        """Each sensor's posterior probability of being compromised, as (window, sensor); NaN at a far peak."""
        sensors = len(self.network.names)
        probability = nodes.expect(integrand.compromised_given, sensors, least=_LEAST_NODE_FOR_SENSORS)
        return np.where(nodes.far[:, None], np.nan, np.minimum(probability[0], 1.0))

    def _log_attack_evidence(self, windows: Windows, heard: Flags) -> Floats:
        if heard.all():
            return integrate(self.over_subsets(windows, self._any_attack), moments=False).log_integral
        integrand = self.over_subsets(windows, heard_attack(self.network.attacks, heard))
        return integrate(integrand, np.flatnonzero(heard.any(axis=0)), moments=False).log_integral

    @cached_property
    def _any_attack(self) -> SubsetSum:
        """The prior given an attack, for the windows in which every sensor is heard."""
        return heard_attack(self.network.attacks, np.ones((len(self.network.names), 1), dtype=bool))

    def hypotheses(self, windows: Windows) -> Hypotheses:
        """At a far peak, the evidence is that of each sensor's own readings, relative to H₀."""
        found = self._exact_hypotheses(windows)
        far = np.flatnonzero(is_far(found.log_evidence.max(axis=1)))
        if len(far):
            ratios = np.clip(self.local_ratios(windows.take(far)), -_DECISIVE, _DECISIVE)
            found.log_evidence[far, 0] = 0.0
            found.log_evidence[far, 1:] = ratios @ self.network.attacks.listing.subsets.T
        return found

    def _exact_hypotheses(self, windows: Windows) -> Hypotheses:
        """All attack hypotheses share one set of nodes, so one that is below 1e-7 of the best is inexact."""
        subsets = self.network.attacks.listing.subsets
        if self.network.cost != "squared" or len(subsets) <= _FEW_HYPOTHESES:
            return super().hypotheses(windows)

        # Place nodes for Σ_i f_i, and split what they hold among the hypotheses.
        integrand = self.over_subsets(windows, SubsetSum.listed(subsets, np.zeros((1, len(subsets)))))
        nodes = integrate(integrand)
        share, first_moment, second_moment = nodes.expect(
            integrand.subset_given, len(subsets), _LEAST_NODE_FOR_HYPOTHESES, highest_power=2
        )
        divisor = np.maximum(share, TINY)
        variance = np.maximum(second_moment / divisor - (first_moment / divisor) ** 2, 0.0)
        variance += np.nan_to_num(nodes.far_variance)[:, None]

        null = self.trusting(windows)
        return Hypotheses(
            log_evidence=np.column_stack([null.log_evidence, log(share) + nodes.log_integral[:, None]]),
            cost=np.column_stack([null.cost, variance]),
        )

    # Each sensor is taken alone.

    def _each_alone(
        self, windows: Windows, compromised: bool, wanted: Flags, prior: ScalarPrior, cost: Cost | None
    ) -> Posterior:
        """The posterior from one sensor in one window, as (sensor, window); zeros where it is not `wanted`."""
        network = self.network
        result = Posterior.filled(wanted.shape, 0.0)
        for group in by_group(network, windows, compromised):
            in_group, rows = np.nonzero(wanted[group.members])
            if not len(rows):
                continue

            # Treat each wanted pair as one window of a network with a single sensor.
            sensors = group.members[in_group]
            if isinstance(group.likelihood, SymmetricLikelihood):
                pairs: Likelihood = group.likelihood.select(in_group, rows)
            else:
                assert group.law is not None
                samples = windows.packed.pairs(rows, sensors)
                pairs = likelihood_of(
                    group.law, samples, network.offset[None, sensors], network.gain[None, sensors]
                )
            result.put((sensors, rows), _posterior_of_product(prior, [pairs], cost))
        return result

    def _local(self, windows: Windows, compromised: bool, cost: Cost | None) -> Posterior:
        if self.network.law_table(compromised).all_normal and cost in (None, "squared"):
            likelihood = self.likelihood(windows, compromised)
            assert isinstance(likelihood, GaussianLikelihood)
            return gaussian_posterior(self.prior, likelihood)
        return self._each_alone(windows, compromised, (windows.counts > 0).T, self.prior, cost)

    def local(self, windows: Windows, compromised: bool) -> Local:
        posterior = self._local(windows, compromised, self.network.cost)
        return Local(log_evidence=posterior.log_evidence.T, cost=posterior.cost.T)

    def local_ratios(self, windows: Windows, only_leading: bool = False) -> Floats:
        clean = self._local(windows, False, None).log_evidence
        if self.network.compromised.all_normal or not only_leading:
            return log_ratio(self._local(windows, True, None).log_evidence, clean).T

        def ratios_where(wanted: Flags) -> Floats:
            compromised = self._each_alone(windows, True, wanted, self.prior, None).log_evidence
            return np.where(wanted, log_ratio(compromised, clean), -np.inf)

        # ∫π·L¹ is at most the peak of L¹, which rules out most sensors without an integral.
        heard = (windows.counts > 0).T & self.network.vulnerable[:, None]
        anywhere = np.full((1, len(windows)), FAR)
        peak = self.likelihood(windows, compromised=True).upper_bound(-anywhere, anywhere, slice(None))[:, 0]
        may_lead = heard & (log_ratio(peak, clean) > 0)
        ratios = ratios_where(may_lead)
        # Where none is above zero, the largest of the rest is needed.
        leaders = ratios[self.network.attacks.exposed] > 0
        rest = heard & ~may_lead & ~leaders.any(axis=0)
        return (np.maximum(ratios, ratios_where(rest)) if rest.any() else ratios).T

    # Linear fusion.

    def information(self, mean: Floats, variance: Floats) -> Information:
        """What a posterior under `normal_prior` adds to it. One that is wider than the prior adds no precision."""
        prior = self.normal_prior
        variance = np.clip(variance, _LEAST_VARIANCE, prior.sigma**2)
        return Information(
            precision=1 / variance - prior.sigma**-2,
            weighted_shift=(mean - prior.mean) / variance,
        )

    def from_information(self, information: Information) -> Gaussian:
        """The mean and variance from the true prior, counted once, and summed `information`."""
        prior_mean = self.normal_prior.mean
        prior_precision = self.normal_prior.sigma**-2
        if isinstance(self.prior, Normal):
            variance = 1 / (information.precision + prior_precision)
            return Gaussian(mean=prior_mean + information.weighted_shift * variance, variance=variance)

        # Under any other prior, the information acts as a Gaussian likelihood.
        precision = np.maximum(information.precision, _LEAST_PRECISION * prior_precision)
        likelihood = GaussianLikelihood(
            log_peak=np.zeros(len(precision)),
            centre=prior_mean + information.weighted_shift / precision,
            precision=precision,
        )
        posterior = gaussian_posterior(self.prior, likelihood)
        return Gaussian(mean=posterior.mean, variance=posterior.variance)

    def _local_information(self, windows: Windows, compromised: bool, wanted: Flags) -> Information:
        """What each sensor adds in the given state, as (sensor, window). Only where `wanted`; NaN if unresolved."""
        if self.network.law_table(compromised).all_normal:
            likelihood = self.likelihood(windows, compromised)
            return Information(
                precision=likelihood.precision,
                weighted_shift=likelihood.precision * (likelihood.centre - self.normal_prior.mean),
            )
        local = self._each_alone(windows, compromised, wanted, self.normal_prior, "squared")
        return self.information(local.mean, np.where(local.unresolved, np.nan, local.variance))

    def fuse(self, windows: Windows, compromised: Flags, keep: Flags) -> Fused:
        """Local means weighted by their precisions, with the prior taken out of each and put back once."""
        total = Information(precision=np.zeros(len(windows)), weighted_shift=np.zeros(len(windows)))
        for state, wanted in ((False, keep & ~compromised), (True, keep & compromised)):
            if wanted.any():
                local = self._local_information(windows, state, wanted.T)
                _add_wanted(
                    total,
                    np.ascontiguousarray(wanted),
                    local.precision.T.ravel(),
                    local.weighted_shift.T.ravel(),
                )
        unresolved = np.isnan(total.precision)
        total.precision[unresolved] = total.weighted_shift[unresolved] = 0.0
        fused = self.from_information(total)
        return Fused(mean=fused.mean, variance=fused.variance, unresolved=unresolved)
