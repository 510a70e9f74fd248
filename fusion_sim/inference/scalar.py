"""Inference on a scalar X that shifts the readings, for any laws, without listing subsets."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, finite_or_zero, log
from fusion_sim.inference.estimator import Estimator, Hypotheses, Local
from fusion_sim.inference.likelihood import Bell, Likelihood, grouped, is_gaussian, likelihood_of, stacked
from fusion_sim.inference.posterior import Posterior, conjugate, integrate, summarise
from fusion_sim.inference.quadrature.integrand import OverSubsets, Product
from fusion_sim.inference.quadrature.nodes import Nodes, add_by_row
from fusion_sim.inference.subsets import Listed, SubsetSum, heard_attack
from fusion_sim.model.costs import Cost
from fusion_sim.model.gaussian import Gaussian, Information
from fusion_sim.model.laws import Normal, Uniform
from fusion_sim.model.network import LawTable, Network
from fusion_sim.model.windows import Windows


def _join(bells: list[Bell]) -> Bell:
    if len(bells) == 1:
        return bells[0]
    height, centre, precision = map(
        np.concatenate, zip(*((b.height, b.centre, b.precision) for b in bells), strict=True)
    )
    return Bell(height, centre, precision)


def _solve(prior: Normal | Uniform, parts: list[Likelihood], cost: Cost) -> Posterior:
    """The posterior from a product of likelihoods: in closed form in the windows where all are Gaussian."""
    others = [part for part in parts if not is_gaussian(part)]
    nothing = np.zeros((1, parts[0].centre.shape[1]))
    bells = [part for part in parts if is_gaussian(part)]
    bell = _join(bells or [Bell(nothing, nothing, nothing)]).product()
    result = conjugate(prior, Bell(bell.height[0], bell.centre[0], bell.precision[0]))
    rows = np.flatnonzero(sum((part.heard.any(axis=0) for part in others), nothing[0] + (cost != "squared")))
    if len(rows):
        result.overwrite(rows, summarise(integrate(Product(prior, [*others, bell]), rows), cost))
    return result


class ScalarEstimator(Estimator):
    """y = gain·X + offset + noise, with a normal or uniform prior."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        assert isinstance(network.prior, Normal | Uniform)
        self.prior = network.prior
        self.normal_prior = Normal(mean=self.prior.profile.centre, std=self.prior.profile.spread)

    def _groups(self, table: LawTable, windows: Windows) -> list[tuple[Ints, Likelihood]]:
        return grouped(table, self.network.gain, self.network.offset, windows)

    def likelihood(self, windows: Windows, compromised: bool) -> Likelihood:
        """Every sensor's likelihood of X, if it is clean or if it is compromised."""
        table = self._table(compromised)
        return windows.shared(
            (self, "likelihood", compromised),
            lambda: stacked(table, self.network.gain, self.network.offset, windows),
        )

    def posterior(self, windows: Windows, attacked: Flags | None = None) -> Posterior:
        network, cost = self.network, self.network.cost
        if attacked is not None and attacked.any():
            groups = self._groups(network.clean, windows.only(~attacked))
            groups += self._groups(network.compromised, windows.only(attacked))
        elif network.clean.normal.all():
            return _solve(self.prior, [self.likelihood(windows, compromised=False)], cost)
        else:
            groups = self._groups(network.clean, windows)
        return _solve(self.prior, [part for _, part in groups], cost)

    def over_subsets(self, windows: Windows, subsets: SubsetSum, prior: Normal | None = None) -> OverSubsets:
        """The posterior of X with the sensors' states summed out, ready to integrate."""
        clean, bad = (self.likelihood(windows, state) for state in (False, True))
        return OverSubsets(prior or self.prior, clean, bad, subsets)

    def attack_probabilities(self, integrand: OverSubsets, nodes: Nodes) -> Floats:
        """Each sensor's posterior probability of being attacked, as (window, sensor)."""
        return np.clip(nodes.expect(integrand.shares, len(self.network.names), least=1e-9).T, 0.0, 1.0)

    def _attack_evidence(self, windows: Windows, heard: Flags) -> Floats:
        integrand = self.over_subsets(windows, heard_attack(self.network.attacks, heard))
        return integrate(integrand, np.flatnonzero(heard.any(axis=0)), moments=False).log_integral

    def hypotheses(self, windows: Windows) -> Hypotheses:
        """All attack hypotheses share one set of nodes, so one that is below 1e-7 of the best is rough."""
        subsets = self.network.attacks.listing[0]
        if self.network.cost != "squared" or len(subsets) <= 2:
            return super().hypotheses(windows)
        listed = Listed(subsets, np.zeros((len(subsets), 1)))
        integrand = self.over_subsets(windows, listed)
        nodes = integrate(integrand)
        centre = nodes.moments[0]
        sums = np.zeros((3, len(subsets), len(windows)))
        for rows, x, weights in nodes.weighted(least=1e-14):
            terms = listed.each(*(part.at(x, rows) for part in integrand.parts))
            terms = np.exp(np.maximum(terms - finite_or_zero(terms.max(axis=0)), -600.0))
            weights, shift = weights / terms.sum(axis=0), x - centre[rows]
            for power in range(3):
                add_by_row(sums[power], rows, np.einsum("tgp,gp->tp", terms, weights * shift**power))
        mass = np.maximum(sums[0], 1e-300)
        variance = np.maximum(sums[2] / mass - (sums[1] / mass) ** 2, 0.0)
        null = self.trusting(windows)
        evidence = np.vstack([null.log_evidence, log(sums[0]) + nodes.log_integral])
        return Hypotheses(log_evidence=evidence.T, cost=np.vstack([null.cost, variance]).T)

    def _each_alone(
        self, windows: Windows, table: LawTable, wanted: Flags, prior: Normal | Uniform, cost: Cost
    ) -> Posterior:
        """Every (sensor, window) flagged in `wanted` as a network of one sensor. Results are (sensor, window)."""
        network = self.network
        result = Posterior(*np.zeros((5, *wanted.shape)))
        for (law, members), (_, part) in zip(table.groups(), self._groups(table, windows), strict=True):
            sensors, rows = np.nonzero(wanted[members])
            if not len(rows):
                continue
            if isinstance(part, Bell):
                fields = (part.height, part.centre, part.precision)
                height, centre, precision = (field[sensors, rows][None] for field in fields)
                part = Bell(height, centre, precision, part.df)
            sensors = members[sensors]
            if law is not None and not isinstance(part, Bell):
                residuals = windows.columns[:, sensors, rows] - network.offset[sensors]
                part = likelihood_of(law, residuals[:, None], network.gain[None, sensors])
            for name, values in vars(_solve(prior, [part], cost)).items():
                getattr(result, name)[sensors, rows] = values
        return result

    def _table(self, attacked: bool) -> LawTable:
        return self.network.compromised if attacked else self.network.clean

    def local(self, windows: Windows, attacked: bool) -> Local:
        table = self._table(attacked)
        if table.normal.all() and self.network.cost == "squared":
            bell = self.likelihood(windows, attacked)
            assert isinstance(bell, Bell)
            posterior = conjugate(self.prior, bell)
        else:
            wanted = (windows.counts > 0).T
            posterior = self._each_alone(windows, table, wanted, self.prior, self.network.cost)
        return Local(posterior.log_evidence.T, posterior.cost.T)

    def information(self, mean: Floats, variance: Floats) -> Information:
        """What a posterior under `normal_prior` adds to it: a precision, and a pull away from its mean."""
        prior = self.normal_prior
        variance = np.clip(variance, 1e-200, prior.sigma**2)
        return Information(
            precision=1 / variance - prior.sigma**-2, weighted_shift=(mean - prior.mean) / variance
        )

    def from_information(self, information: Information) -> Gaussian:
        """The mean and variance from the prior, counted once, and summed `information`."""
        prior = self.normal_prior
        precision, pull = information
        if isinstance(self.prior, Normal):
            variance = 1 / (precision + prior.sigma**-2)
            return Gaussian(mean=prior.mean + pull * variance, variance=variance)
        precision = np.maximum(precision, 1e-9 * prior.sigma**-2)
        posterior = conjugate(self.prior, Bell(np.zeros(len(pull)), prior.mean + pull / precision, precision))
        return Gaussian(mean=posterior.mean, variance=posterior.variance)

    def fuse(self, windows: Windows, attacked: Flags, keep: Flags) -> Gaussian:
        """Local means weighted by their precisions, with the prior taken out of each and put back once."""
        precision, pull = np.zeros((2, len(windows)))
        for state in (False, True):
            table, wanted = self._table(state), (keep & (attacked == state)).T
            if not wanted.any():
                continue
            if table.normal.all():
                bell = self.likelihood(windows, state)
                added, pulled = bell.precision, bell.precision * (bell.centre - self.normal_prior.mean)
            else:
                local = self._each_alone(windows, table, wanted, self.normal_prior, "squared")
                added, pulled = self.information(local.mean, local.variance)
            precision += np.where(wanted, added, 0.0).sum(axis=0)
            pull += np.where(wanted, pulled, 0.0).sum(axis=0)
        return self.from_information(Information(precision=precision, weighted_shift=pull))
