"""The result of `posterior`."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._compiler.identity.shipping import KeptModel
from ..._model.diffusion import Diffusion
from ..._stored import Stored
from ..._support.printing import Printed
from ..derived import Derived, OfParameters, Quantity, central_interval, checked_confidence
from ..parameters import FreeParameters
from ..priors import Prior, storable

if TYPE_CHECKING:
    from ..._plots.style import Panels


class Posterior(Printed, Stored):
    """Draws of the parameters. In place of a model, it carries their uncertainty along.

    Attributes:
        draws: Equally weighted, with a column for each parameter. A draw may be repeated.
        ess: How many independent draws they are worth, for the worst parameter's mean.
        log_evidence: The log of the likelihood's mean over the prior.
        log_evidence_error: Its standard error, with the time step's remaining bias included.
        finished: False if `max_work` ended the run.
        failures: How many of the points tried gave NaN at every level, and were rejected.
        doubts: The texts of the warnings.

    Examples:
        >>> from scipy import stats
        >>> post = mlpf.posterior(mlpf.models.ou(), [0.3, -0.1], {"mu": stats.norm(0, 1)}, seed=1)
        >>> list(post.summary().columns)
        ['mean', 'sd', '2.5%', '50%', '97.5%', 'mean_error']
    """

    _level: int | None = None  # format 1 lacks these
    _kept: KeptModel | None = None
    _is_shown_whole = True

    def __init__(
        self,
        free: FreeParameters[Prior],
        draws: np.ndarray,
        ess: float,
        evidence: tuple[float, float],
        finished: bool,
        failures: int,
        doubts: list[str],
        observations: str,
        level: int | None,
    ) -> None:
        self.draws, self.ess = pd.DataFrame(draws, columns=free.labels), ess
        self.log_evidence, self.log_evidence_error = evidence
        self.finished, self.failures, self.doubts = finished, failures, tuple(doubts)
        self._free, self._observations = free, observations
        self._level, self._kept = level, KeptModel(free.model)

    @property
    def _values(self) -> np.ndarray:
        """The draws, without any column that a user has added to them."""
        return self.draws[self._free.labels].to_numpy()

    def _model_at(self, values: np.ndarray) -> Diffusion:
        model = self._kept.model if self._kept else self._free.model
        return model.with_params(**self._free.by_name(values))

    def _asdict(self) -> dict[str, Any]:
        free = copy.copy(self._free)
        free.model, free.settings = self._model_at(free.start), list(map(storable, free.settings))
        return vars(self) | {"_free": free, "_kept": None}

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the draws, by parameter."""
        return self.draws[self._free.labels].cov().rename_axis("parameter")

    def derived(self, function: OfParameters, confidence: float = 0.95) -> Derived:
        """The posterior of a function of the parameters, such as a half-life.

        Args:
            function: From `p`, with the parameters as the model reads them, to a number.
            confidence: The probability of the interval, between 0 and 1.

        Returns:
            Its mean as `value`, its standard deviation as `std_error`, and its `interval`.
        """
        quantity = Quantity(function, self._free.model, self._free.places)
        distinct, rows = np.unique(self._values, axis=0, return_inverse=True)
        values = quantity(distinct)[rows.ravel()]
        if not len(known := values[~np.isnan(values)]):
            raise ValueError(f"the function is {quantity.at(distinct[0])} at every draw")
        interval, doubts = central_interval(values, confidence := checked_confidence(confidence))
        with np.errstate(all="ignore"):
            return Derived(known.mean(), known.std(), interval, confidence, doubts)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter. `mean_error` bounds the Monte Carlo error of its mean."""
        table = self.draws.describe(percentiles=[0.025, 0.5, 0.975]).T.rename(columns={"std": "sd"})
        table["mean_error"] = table["sd"] / np.sqrt(self.ess)
        return table.drop(columns=["count", "min", "max"]).rename_axis("parameter")

    def to_arviz(self) -> Any:
        """The draws as one chain, in ArviZ's container. ArviZ is the optional extra `arviz`."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        chains: dict[str, list[np.ndarray]] = {}
        for label in self._free.labels:
            chains.setdefault(label.partition("[")[0], []).append(self.draws[label].to_numpy())
        variables = {
            name: (columns[0] if name in self.draws else np.column_stack(columns))[None]
            for name, columns in chains.items()
        }
        layout: dict[str, Any] = {"dims": {}, "coords": {}}
        for name in chains.keys() - set(self.draws):
            own = (label for label in self._free.labels if label.startswith(f"{name}["))
            layout["dims"][name] = [f"{name}_dim_0"]
            layout["coords"][f"{name}_dim_0"] = [int(label[len(name) + 1 : -1]) for label in own]
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables, **layout)
        return arviz.from_dict({"posterior": variables}, **layout)

    def plot(self, ax: "Panels | None" = None) -> "Panels":
        """Draw each parameter's marginal, with the pairs below them if there are up to eight.

        Args:
            ax: Axes to draw on: one for each parameter, or a square grid. Default: a new figure.

        Returns:
            The axes.
        """
        from ..._plots.inference import draw_posterior

        return draw_posterior(self._free.labels, self.draws.to_numpy(), ax)

    def _heading(self) -> str:
        evidence = f"log evidence {self.log_evidence:.2f} ± {self.log_evidence_error:.2g}"
        title = "Posterior" if self.finished else "Posterior, unfinished"
        return f"{title}: {self.ess:.0f} effective draws, {evidence}"

    def _table(self) -> pd.DataFrame:
        return self.summary()
