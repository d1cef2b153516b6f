"""What `reconcile` returns."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from estimators.errors import InputError
from estimators.inference import global_test


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Values that obey the model, how well each is known, and the tests of the readings.

    Attributes:
        values: By window, the variables and named expressions. NaN where one is unobservable or
            the window was not solved.
        sigmas: Their standard deviations. Also NaN where a value moves with an unknown bias.
        classes: By window and variable: "redundant", "nonredundant", "observable",
            "unobservable" or "fixed".
        scores: By window and tag, the measurement test: positive where the reading is above the
            fit, and NaN where nothing checks it.
        windows: `converged`, `status`, `redundancy`, `chi2`, `p_value`, `passed`, the `solver`,
            and the bounds and inequalities that are `active`.
        parameters: By name: `value`, `sigma`, `low`, `high`, `identifiable`, and the `reason`
            if it is not. `widening` is the factor on sigma that autocorrelation called for.
        biases: The same by device and kind, and whether each is `significant`.
        chi2: The sum of squared standardised adjustments, those of priors included.
        redundancy: Its degrees of freedom.
        chi2_inflation: The factor on its variance that autocorrelation called for.
        chi2_excess: What a robust fit adds to it in windows with no outlier, which `p_value`
            does not hold against the readings.
        readings: The rows that were used, with a column for each tag.
        row_windows: For each of those rows, the position of its window.
        fitted: By window and tag, what the instrument should read, its bias included.
        adjustments: By row and tag, the reading minus the fit, in sigmas.
        weights: By row and tag, the weight that the objective gave; 1 under least squares.
        discounted: By row and tag, whether a robust objective set the reading aside.
        instruments: By tag, what was assumed of each, estimated noise included.
        window_parameters: Estimates for each window, under the approaches that make them.
        window_biases: The same for biases.
        confidence: The level of the intervals and tests.
        options: How the result was obtained, as text.
        notes: What a reader should know before relying on the numbers.
    """

    values: pd.DataFrame
    sigmas: pd.DataFrame
    classes: pd.DataFrame
    scores: pd.DataFrame
    windows: pd.DataFrame
    parameters: pd.DataFrame
    biases: pd.DataFrame
    chi2: float
    redundancy: int
    chi2_inflation: float = 1.0
    chi2_excess: float = 0.0
    readings: pd.DataFrame
    row_windows: pd.Series
    fitted: pd.DataFrame
    adjustments: pd.DataFrame
    weights: pd.DataFrame
    discounted: pd.DataFrame
    instruments: pd.DataFrame
    window_parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    window_biases: pd.DataFrame = field(default_factory=pd.DataFrame)
    confidence: float
    options: Mapping[str, str]
    notes: tuple[str, ...]
    _covariance: Callable[[list[Any], int], pd.DataFrame] | None = None

    @property
    def converged(self) -> bool:
        """Whether every window was solved."""
        return bool(self.windows["converged"].all())

    @property
    def p_value(self) -> float:
        """The chance of so large a `chi2` from noise alone; NaN with no redundancy."""
        return (
            float(
                global_test.p_value(
                    self.chi2 - self.chi2_excess, self.redundancy, self.chi2_inflation
                )
            )
            if self.redundancy
            else float("nan")
        )

    def covariance(self, quantities: Iterable[Any], window: Hashable | None = None) -> pd.DataFrame:
        """The covariance of chosen quantities in one window.

        Args:
            quantities: Variables, named expressions and parameters, or their names, and biases
                as (device, kind). One without a sigma gets NaN.
            window: The window's label. It can be left out if there is one window, or if all
                the quantities are parameters and biases.
        """
        if self._covariance is None:
            raise InputError("This result no longer holds its model. Reconcile again first.")
        chosen = [quantities] if isinstance(quantities, str) else list(quantities)
        return self._covariance(chosen, self._position(window))

    def _position(self, window: Hashable | None) -> int:
        """Of a window; -1 if none is named and there are several."""
        index = self.windows.index
        if window is None:
            return 0 if len(index) == 1 else -1
        try:
            positions = pd.Series(range(len(index)), index).loc[[window]]
        except (KeyError, TypeError):
            raise InputError(f"There is no window {window!r}. The first is {index[0]!r}.") from None
        if len(positions) > 1:
            raise InputError(f"Several windows are labelled {window!r}. Give rows distinct labels.")
        return int(positions.iloc[0])

    def summary(self) -> str:
        """A few lines of plain text: the verdict, the estimates and the notes."""
        from estimators.results.summary import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from estimators.results.summary import as_html

        return as_html(self)
