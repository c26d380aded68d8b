from _typeshed import Incomplete, SupportsGetItem
from numpy import float64, uint32, uint64
from numpy.typing import NDArray
from typing import Any, Final, SupportsFloat, SupportsIndex, final
BUCKETS: Final[int]
CLUSTER_BUCKETS: Final[int]
FEW_LEVELS: Final[int]
MAX_DEGREE: Final[int]
MAX_TERMS: Final[int]
MISSED: Final[float]
NEARBY_REACH: Final[float]
ROUNDING: Final[float]
VERSION: Final[str]

@final
class Answer:
    @property
    def abandoned(self, /) -> list[list[Factor]]: ...
    @property
    def cluster_keys(self, /) -> NDArray[uint64]: ...
    @property
    def cluster_sums(self, /) -> NDArray[float64]: ...
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def findings(self, /) -> Findings: ...
    @property
    def learner(self, /) -> Learner | None: ...
    @property
    def lyapunov_ratios(self, /) -> list[float]: ...
    @property
    def means(self, /) -> NDArray[float64]: ...
    @property
    def model(self, /) -> str: ...
    @property
    def passes(self, /) -> int: ...
    @property
    def stratum_sums(self, /) -> NDArray[float64]: ...
    @property
    def terms(self, /) -> list[Term]: ...

@final
class Balance:
    @property
    def after(self, /) -> float: ...
    @property
    def before(self, /) -> float: ...
    @property
    def in_basis(self, /) -> bool: ...
    @property
    def link(self, /) -> int: ...
    @property
    def term(self, /) -> list[Factor]: ...

@final
class Bias:
    @property
    def covariance(self, /) -> list[list[float]]: ...
    @property
    def is_rugged(self, /) -> bool: ...
    @property
    def means(self, /) -> list[float]: ...

@final
class Cell:
    """
    The rows of some sections, or those of them that have an outcome or some values.
    """
    def __eq__(self, value: object, /) -> bool: ...
    def __hash__(self, /) -> int: ...
    def __ne__(self, value: object, /) -> bool: ...
    def __new__(cls, /, sections: SupportsGetItem[int, SupportsIndex], has_outcome: bool = False, equal: SupportsGetItem[int, tuple[SupportsIndex, SupportsFloat | SupportsIndex]] = ..., complete: SupportsGetItem[int, tuple[SupportsIndex, bool]] = ...) -> Cell: ...
    @property
    def complete(self, /) -> tuple[tuple[int, bool], ...]:
        """
        The mediators that they must have, each with whether it holds labels.
        """
    @property
    def equal(self, /) -> tuple[tuple[int, float], ...]: ...
    @property
    def has_outcome(self, /) -> bool: ...
    @property
    def sections(self, /) -> tuple[int, ...]: ...

@final
class Culprit:
    @property
    def gap(self, /) -> float: ...
    @property
    def high(self, /) -> float: ...
    @property
    def low(self, /) -> float: ...
    @property
    def outside(self, /) -> float | None: ...
    @property
    def target(self, /) -> float: ...
    @property
    def term(self, /) -> list[Factor]: ...

@final
class DeltaMethod:
    def __new__(cls, /, estimates: Incomplete) -> DeltaMethod: ...
    def complete_freedom(self, /, gradients: Incomplete) -> NDArray[float64]: ...
    def errors(self, /, gradients: Incomplete) -> NDArray[float64]: ...
    def freedom(self, /, gradients: Incomplete) -> NDArray[float64]: ...
    def imputed_share(self, /, gradients: Incomplete) -> NDArray[float64]: ...
    def infer(self, /, estimates: Incomplete, gradients: Incomplete) -> NDArray[float64]:
        """
        A row for each function: its estimate, standard error, lower and upper limits, and p-value.
        """
    def skewness(self, /, gradients: Incomplete) -> NDArray[float64]: ...
    def sums(self, /, multiples: SupportsGetItem[int, SupportsGetItem[int, SupportsFloat | SupportsIndex]], values: Incomplete, gradients: Incomplete) -> tuple[NDArray[float64], NDArray[float64]]: ...

@final
class Dependence:
    @property
    def p_value(self, /) -> float: ...
    @property
    def term(self, /) -> list[Factor]: ...

@final
class Deviations:
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def logarithms(self, /) -> list[float]: ...

@final
class Diagnostics:
    @property
    def ess(self, /) -> float: ...
    @property
    def freedom(self, /) -> Freedom | None: ...
    @property
    def iterations(self, /) -> int: ...
    @property
    def max_imbalance(self, /) -> float: ...
    @property
    def max_weight(self, /) -> float: ...
    @property
    def min_weight(self, /) -> float: ...
    @property
    def n_full_leverage(self, /) -> int: ...
    @property
    def n_negative(self, /) -> int: ...
    @property
    def n_terms(self, /) -> int: ...
    @property
    def negative_mass(self, /) -> float: ...
    @property
    def people(self, /) -> float: ...

@final
class Engine:
    def __new__(cls, /, rows: Any, sample: Any | None, threads: SupportsIndex, progress: Any | None) -> Engine: ...
    def accelerations(self, /, model: str, gradients: Incomplete) -> list[float]: ...
    def balance(self, /, model: str) -> list[Balance]: ...
    def basis(self, /, schema: Schema, plan: Plan, method: str) -> str:
        """
        The JSON of the basis that a fit would start from.
        """
    def benchmark(self, /, model: str, columns: SupportsGetItem[int, SupportsIndex], residual_squares: SupportsGetItem[int, SupportsFloat | SupportsIndex], weight_squares: SupportsGetItem[int, SupportsFloat | SupportsIndex]) -> Shares: ...
    def bootstrap(self, /, model: str, how: Incomplete) -> NDArray[float64]: ...
    def bootstrap_deviations(self, /, model: str, how: Incomplete) -> NDArray[float64]: ...
    def bootstrap_shares(self, /, model: str, how: Incomplete, cuts: SupportsGetItem[int, SupportsGetItem[int, SupportsFloat | SupportsIndex]]) -> NDArray[float64]: ...
    def chances(self, /, schema: Schema, plan: Plan, method: str) -> str | None:
        """
        The JSON of each row's chance of being in each arm, unless no covariate varies.
        """
    def deviations(self, /, model: str) -> Deviations: ...
    def first_legs(self, /, model: str, means: SupportsGetItem[int, SupportsIndex], mediators: str, search: tuple[Schema, Plan, str] | None) -> list[Legs | None]:
        """
        Some `means` of each mediator. Given a schema, a plan and a method, it searches for their own basis.
        """
    def fit(self, /, schema: Schema, plan: Plan, method: str, earlier: str | None) -> list[Answer]:
        """
        For each outcome in turn, an answer for each question of the plan.
        """
    def moderation(self, /, model: str, column: SupportsIndex) -> Moderation: ...
    def multipliers(self, /, model: str, method: str, seed: SupportsIndex, replicate: SupportsIndex) -> bytes: ...
    def quantiles(self, /, model: str, schema: Schema, levels: SupportsGetItem[int, SupportsFloat | SupportsIndex]) -> list[Quantiles]: ...
    def reassess(self, /, model: str) -> Reassessment:
        """
        The covariance and the diagnostics that the adjusted variance would have given.
        """
    def record(self, /, model: str, record: str) -> bytes: ...
    def sandwich(self, /, model: str, means: SupportsGetItem[int, SupportsIndex]) -> Sandwich: ...
    def second_legs(self, /, model: str, sections: SupportsGetItem[int, SupportsIndex], changes: str, later: str) -> Legs: ...
    def sensitivity(self, /, model: str) -> Sensitivity: ...

@final
class Factor:
    """
    A variable: a column, one of its levels, or a function of it.
    """
    @property
    def at(self, /) -> float:
        """
        The code of a level, the place of a knot, or the number of a learned column, a cell or a term.
        """
    @property
    def column(self, /) -> int | None:
        """
        It is `None` for a learned column, and for what is made of the units.
        """
    @property
    def kind(self, /) -> str: ...

@final
class Failure:
    @property
    def alone(self, /) -> bool: ...
    @property
    def culprits(self, /) -> list[Culprit]: ...
    @property
    def link(self, /) -> int: ...
    @property
    def proven(self, /) -> bool: ...

@final
class Findings:
    @property
    def bias(self, /) -> Bias | None: ...
    @property
    def corrections(self, /) -> list[float]:
        """
        What the second-order correction added to each mean. Empty if there was none.
        """
    @property
    def deviation(self, /) -> float: ...
    @property
    def diagnostics(self, /) -> list[Diagnostics | None]: ...
    @property
    def failures(self, /) -> list[Failure]: ...
    @property
    def follow_up(self, /) -> FollowUp | None: ...
    @staticmethod
    def from_json(json: str) -> Findings: ...
    @property
    def lacks_correction(self, /) -> bool: ...
    @property
    def overlaps(self, /) -> list[Overlap]: ...
    @property
    def telling_gap(self, /) -> Dependence | None: ...
    def to_json(self, /) -> str: ...
    @property
    def weightings(self, /) -> list[Weighting]: ...

@final
class FitQueue:
    def __new__(cls, /, threads: SupportsIndex) -> FitQueue: ...
    def clear(self, /) -> None:
        """
        Stops those that are left.
        """
    def put(self, /, part: Incomplete, schema: Schema, plan: Plan, method: str) -> None:
        """
        Starts what `Engine.fit` would do, on a copy of the rows.
        """
    def take(self, /) -> list[Answer]:
        """
        Waits for the answers to the oldest request.
        """

@final
class FollowUp:
    @property
    def censored(self, /) -> list[float]: ...
    @property
    def competing(self, /) -> list[float]: ...
    @property
    def dependence(self, /) -> Dependence | None: ...
    @property
    def events(self, /) -> list[float]: ...
    @property
    def is_corrected(self, /) -> bool: ...
    @property
    def unfollowed(self, /) -> list[float]: ...

@final
class Freedom:
    @property
    def df(self, /) -> float: ...
    @property
    def share(self, /) -> float: ...

@final
class Heap:
    @property
    def dose(self, /) -> float: ...
    @property
    def share(self, /) -> float: ...
    @property
    def share_at_new_dose(self, /) -> float: ...

@final
class Imputations:
    """
    It has the fields of its namesake in the core.
    """
    @property
    def donors(self, /) -> list[list[NDArray[uint32]]]: ...
    @property
    def sweeps(self, /) -> int: ...
    @property
    def unsettled(self, /) -> list[int]: ...

@final
class LearnedColumn:
    @property
    def arm(self, /) -> int | None:
        """
        The section of an arm, if it predicts how that differs from the control.
        """
    @property
    def cell(self, /) -> int | None: ...
    @property
    def column(self, /) -> int | None:
        """
        The outcome, dose or mediator that it predicts, or else `cell`.
        """
    @property
    def function(self, /) -> str: ...
    @property
    def inputs(self, /) -> int:
        """
        It reads this many of the first inputs.
        """
    @property
    def knot(self, /) -> float | None: ...
    @property
    def level(self, /) -> int | None:
        """
        The code of that mediator's level.
        """

@final
class LearnedColumns:
    def __new__(cls, /, packed: SupportsGetItem[int, tuple[SupportsIndex, bytes | bytearray]] = ...) -> LearnedColumns: ...
    def __reduce__(self, /) -> tuple[type, tuple[list[tuple[int, bytes]]]]:
        """
        Dask pickles a partition to move it to another worker, or to disk.
        """
    def packed(self, /, known: SupportsGetItem[int, SupportsIndex]) -> list[tuple[int, bytes]]:
        """
        The columns whose keys are not among the `known` ones.
        """

@final
class Learner:
    @property
    def columns(self, /) -> list[LearnedColumn]: ...
    @property
    def inputs(self, /) -> list[int | None]:
        """
        The table's column of each input.
        """
    @property
    def json(self, /) -> str:
        """
        What a later request passes back.
        """

@final
class Legs:
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def diagnostics(self, /) -> list[Diagnostics | None]: ...
    @property
    def means(self, /) -> list[float]: ...

@final
class Link:
    """
    Weights that make a cell match its parent's weighted rows, or else the population.

    They balance the terms of `stage`, on the target's rows as `shift` and `held` change them.
    """
    def __eq__(self, value: object, /) -> bool: ...
    def __hash__(self, /) -> int: ...
    def __ne__(self, value: object, /) -> bool: ...
    def __new__(cls, /, cell: Cell, stage: SupportsIndex, parent: Link | None = None, shift: SupportsFloat | SupportsIndex = 0.0, held: SupportsGetItem[int, tuple[SupportsIndex, SupportsFloat | SupportsIndex]] = ..., second: SecondParent | None = None) -> Link: ...
    @property
    def cell(self, /) -> Cell: ...
    def chain(self, /) -> list[Link]:
        """
        The links that this one builds on, and then itself.
        """
    @property
    def held(self, /) -> tuple[tuple[int, float], ...]: ...
    @property
    def parent(self, /) -> Link | None: ...
    @property
    def second(self, /) -> SecondParent | None: ...
    @property
    def shift(self, /) -> float: ...
    @property
    def stage(self, /) -> int: ...

@final
class Moderation:
    @property
    def centre(self, /) -> float: ...
    @property
    def coefficients(self, /) -> list[float]: ...
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def deviation(self, /) -> float: ...
    @property
    def knots(self, /) -> list[float]: ...

@final
class Overlap:
    @property
    def among_like_rows(self, /) -> bool: ...
    @property
    def by_chance(self, /) -> bool: ...
    @property
    def heap(self, /) -> Heap | None: ...
    @property
    def separation(self, /) -> float | None: ...
    @property
    def worst(self, /) -> Culprit | None: ...

@final
class Plan:
    """
    Some questions about one population, which are solved together.
    """
    def __new__(cls, /, sections: SupportsIndex, dose: SupportsIndex | None, population: Cell, links: SupportsGetItem[int, Link], questions: SupportsGetItem[int, tuple[SupportsGetItem[int, tuple[Link, bool, Link | None]], SupportsGetItem[int, SupportsGetItem[int, tuple[SupportsIndex, SupportsFloat | SupportsIndex]]]]]) -> Plan:
        """
        Each of `questions` is its means, and its contrasts of those. Later ones share the means of earlier ones.
        """
    @property
    def cells(self, /) -> tuple[Cell, ...]:
        """
        Everyone, then each section, and then the other cells of the links.
        """
    @property
    def links(self, /) -> tuple[Link, ...]: ...

@final
class Quantiles:
    @property
    def are_heaped(self, /) -> list[bool]: ...
    @property
    def corrections(self, /) -> list[float]: ...
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def cuts(self, /) -> list[float]: ...
    @property
    def nearby(self, /) -> NDArray[float64]: ...
    @property
    def shares(self, /) -> list[float]: ...
    @property
    def sparsities(self, /) -> list[float]: ...
    @property
    def values(self, /) -> list[float]: ...

@final
class Reassessment:
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def diagnostics(self, /) -> list[Diagnostics | None]: ...

@final
class RunningPass:
    """
    One pass over parts that this process holds in turn. Its request is unpacked only once, and its sums are
    never packed.
    """
    def __new__(cls, /, request: bytes) -> RunningPass: ...
    def add(self, /, part: Incomplete, threads: SupportsIndex) -> None: ...

@final
class Sandwich:
    @property
    def left(self, /) -> NDArray[float64]: ...
    @property
    def links(self, /) -> list[int]: ...
    @property
    def middle(self, /) -> NDArray[float64]: ...
    @property
    def sizes(self, /) -> list[int]: ...

@final
class Schema:
    def __new__(cls, /, columns: SupportsGetItem[int, tuple[str | None, SupportsIndex | None, SupportsGetItem[int, Summary] | SupportsGetItem[int, SupportsIndex]]], sections: SupportsGetItem[int, Summary], rest: str) -> Schema:
        """
        Each of `columns` has its role and its stage. The `rest` is JSON, in which these many numbers would be
        slow to write.
        """

@final
class SecondParent:
    """
    Supplies some columns of a target, independently of the first parent's given the covariates.
    """
    def __eq__(self, value: object, /) -> bool: ...
    def __ne__(self, value: object, /) -> bool: ...
    def __new__(cls, /, link: Link | None, columns: SupportsGetItem[int, SupportsIndex], drawn: SupportsGetItem[int, SupportsIndex]) -> SecondParent: ...
    @property
    def columns(self, /) -> tuple[int, ...]:
        """
        Those that it supplies, besides any dose.
        """
    @property
    def drawn(self, /) -> tuple[int, ...]:
        """
        Those that the first parent supplies.
        """
    @property
    def link(self, /) -> Link | None:
        """
        Without one, the population supplies them.
        """

@final
class Sensitivity:
    @property
    def covariance(self, /) -> NDArray[float64]: ...
    @property
    def residual_squares(self, /) -> list[float]: ...
    @property
    def weight_squares(self, /) -> list[float]: ...

@final
class Shares:
    @property
    def of_outcome(self, /) -> list[float]: ...
    @property
    def of_weights(self, /) -> list[float]: ...

@final
class Splitter:
    def __new__(cls, /, of_row: Incomplete, sections: SupportsIndex, threads: SupportsIndex) -> Splitter: ...
    @property
    def sizes(self, /) -> list[int]: ...
    def split(self, /, column: Incomplete, out: Any) -> list[Summary]:
        """
        Copies `column` to `out`, which has its type, and summarises each section.
        """

@final
class Summary:
    def __new__(cls, /, count: SupportsFloat | SupportsIndex, low: SupportsFloat | SupportsIndex, high: SupportsFloat | SupportsIndex, mean: SupportsFloat | SupportsIndex, squares: SupportsFloat | SupportsIndex) -> Summary: ...
    @property
    def count(self, /) -> float: ...
    @property
    def high(self, /) -> float: ...
    @property
    def is_two_valued(self, /) -> bool: ...
    @property
    def low(self, /) -> float: ...
    @property
    def mean(self, /) -> float: ...
    @staticmethod
    def merged(summaries: SupportsGetItem[int, Summary]) -> Summary:
        """
        Of all the rows of some summaries.
        """
    @staticmethod
    def of(column: Incomplete, counts: Incomplete | None, gaps: bool) -> Summary:
        """
        Each row stands for its `counts` of people. With `gaps`, NaN is passed over.
        """
    @property
    def squares(self, /) -> float: ...

@final
class Term:
    """
    A term of the basis, with its prior's variance if the balance is soft.
    """
    @property
    def factors(self, /) -> list[Factor]: ...
    @property
    def ratio(self, /) -> float | None: ...
    @property
    def stage(self, /) -> int: ...

@final
class Total:
    """
    Adds the sums of parts, in the order given.
    """
    def __new__(cls, /) -> Total: ...
    def add(self, /, sums: bytes) -> None: ...
    def finish(self, /) -> bytes: ...

@final
class Weighting:
    @property
    def distance(self, /) -> float: ...
    @property
    def softness(self, /) -> float: ...

def blind_spots(table: Incomplete) -> list[tuple[int, int, int]]:
    """
    Each is two columns, and an arm in which no row has both.
    """

def default_threads() -> int: ...
def f_tail(f: SupportsFloat | SupportsIndex, numerator: SupportsFloat | SupportsIndex, denominator: SupportsFloat | SupportsIndex) -> float: ...

def impute(table: Incomplete, curves: SupportsGetItem[int, tuple[str, SupportsGetItem[int, SupportsIndex | None]]], count: SupportsIndex, seed: SupportsIndex, threads: SupportsIndex, progress: Any | None) -> Imputations:
    """
    Each of `curves` is the JSON of a basis, with the places of its columns.
    """

def instruction_set() -> str: ...

def learned_keys(request: bytes) -> tuple[list[int], list[int]]:
    """
    The keys of the learned columns that a pass reads, and of those from which it can make them.
    """

def log_odds_request(chances: str) -> bytes:
    """
    The pass that records each row's log-odds of being in each arm, from the JSON of `Engine::chances`.
    """

def p_value(estimate: SupportsFloat | SupportsIndex, error: SupportsFloat | SupportsIndex, df: SupportsFloat | SupportsIndex) -> float: ...

def quotients(above: tuple[Incomplete, Incomplete], below: tuple[Incomplete, Incomplete]) -> tuple[NDArray[float64], NDArray[float64]]:
    """
    Each pair holds the values and the gradients of some functions.
    """

def records(request: bytes, part: Incomplete, threads: SupportsIndex) -> NDArray[float64]:
    """
    The record of each row, in the order of the part.
    """

def run_pass(request: bytes, part: Incomplete, stride: SupportsIndex, threads: SupportsIndex) -> bytes: ...
def sample_stride(rows: SupportsIndex) -> int: ...
def t_critical(tail: SupportsFloat | SupportsIndex, df: SupportsFloat | SupportsIndex) -> float: ...
def t_tail(t: SupportsFloat | SupportsIndex, df: SupportsFloat | SupportsIndex) -> float: ...
def __getattr__(name: str) -> Incomplete: ...
