"""Bootstrap intervals for a binary outcome, as differences and as risk ratios."""

import calmed

data, truth = calmed.simulate(20_000, design="binary", seed=1)
result = calmed.mediate(data, outcome="y", treatment="t", mediators="m", covariates=["x1", "x2"])

boot = result.bootstrap(5000, seed=1, interval="bca")
print(boot)
print(f"\nThe true indirect effect is {truth['nie']:.3f}.\n")
print(boot.ratios("risk")[["estimate", "ci_low", "ci_high", "e_value"]].round(3))

# Any function of the means gets an interval from the draws.
low, high = (1 / boot.draws.nie).quantile([0.025, 0.975])
print(f"\nOne extra event runs through the mediator for every {low:.1f} to {high:.1f} people treated.")
