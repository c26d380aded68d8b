"""Checks an installed calmed that has only its required dependencies."""

from importlib import metadata, resources

import calmed

data, truth = calmed.simulate(5000, seed=1)
result = calmed.mediate(data, outcome="y", treatment="t", mediators="m", covariates=["x1", "x2"])
for analysis in (result, result.bootstrap(500, seed=1)):
    assert analysis.effects.ci_low["nie"] < truth["nie"] < analysis.effects.ci_high["nie"]
    assert "natural indirect" in analysis.summary()
assert all(resources.files("calmed").joinpath(name).is_file() for name in ("py.typed", "_core.pyi"))
assert calmed.__version__ == metadata.version("calmed")
print(f"calmed {calmed.__version__} works as installed")
