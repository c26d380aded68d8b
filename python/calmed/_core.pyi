"""The built module. The namesakes of its classes in rust/core say what their fields mean."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, final, type_check_only

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "BUCKETS",
    "CLUSTER_BUCKETS",
    "FEW_LEVELS",
    "MAX_DEGREE",
    "MAX_TERMS",
    "MISSED",
    "NEARBY_REACH",
    "VERSION",
    "Answer",
    "Balance",
    "Bias",
    "Culprit",
    "Dependence",
    "Deviations",
    "Diagnostics",
    "Engine",
    "Factor",
    "Failure",
    "Findings",
    "FollowUp",
    "Freedom",
    "Heap",
    "Imputations",
    "LearnedColumn",
    "LearnedColumns",
    "Learner",
    "Legs",
    "Moderation",
    "OutOfMemory",
    "Overlap",
    "Quantiles",
    "Reassessment",
    "Refusal",
    "Sandwich",
    "Sensitivity",
    "Shares",
    "Splitter",
    "Summary",
    "Term",
    "TooManyTerms",
    "Total",
    "Unbalanced",
    "Weighting",
    "blind_spots",
    "default_threads",
    "f_tail",
    "impute",
    "instruction_set",
    "learned_keys",
    "log_odds_request",
    "records",
    "run_pass",
    "sample_stride",
    "t_critical",
    "t_tail",
]

_Floats: TypeAlias = NDArray[np.float64]
_Array: TypeAlias = NDArray[Any]

FEW_LEVELS: int
MAX_DEGREE: int
MAX_TERMS: int
MISSED: float
NEARBY_REACH: float
BUCKETS: int
CLUSTER_BUCKETS: int
VERSION: str

class Refusal(Exception): ...
class OutOfMemory(MemoryError): ...
class TooManyTerms(Refusal): ...
class Unbalanced(Refusal): ...

@type_check_only
class _Part(Protocol):
    @property
    def columns(self) -> Sequence[_Array]: ...
    @property
    def weights(self) -> _Array | None: ...
    @property
    def counts(self) -> _Array | None: ...
    @property
    def clusters(self) -> NDArray[np.uint64] | None: ...
    @property
    def strata(self) -> _Array | None: ...
    @property
    def learned(self) -> LearnedColumns: ...
    @property
    def sizes(self) -> Sequence[int]: ...
    @property
    def offsets(self) -> Sequence[int]: ...

@type_check_only
class _Replicates(Protocol):
    @property
    def law(self) -> str: ...
    @property
    def seed(self) -> int: ...
    @property
    def count(self) -> int: ...
    @property
    def resolution(self) -> float: ...
    @property
    def may_round(self) -> bool: ...

@final
class Summary:
    count: float
    low: float
    high: float
    mean: float
    squares: float
    is_two_valued: bool
    def __new__(cls, count: float, low: float, high: float, mean: float, squares: float) -> Summary: ...
    @staticmethod
    def of(column: _Array, counts: _Array | None, gaps: bool) -> Summary: ...
    @staticmethod
    def merged(summaries: Sequence[Summary]) -> Summary: ...

@final
class Splitter:
    sizes: list[int]
    def __new__(cls, of_row: NDArray[np.int8], sections: int, threads: int) -> Splitter: ...
    def split(self, column: _Array, out: _Array) -> list[Summary]: ...

@final
class Factor:
    kind: Literal["Value", "Level", "Asinh", "Log", "Step", "Hinge", "Learned", "LogShare", "UnitEffect"]
    column: int | None
    at: float

@final
class Term:
    stage: int
    factors: list[Factor]
    ratio: float | None

@final
class LearnedColumn:
    column: int | None
    level: int | None
    cell: int | None
    arm: int | None
    function: Literal["Trees", "Start", "Fitted", "LogChance", "Hinge"]
    knot: float | None
    inputs: int

@final
class Learner:
    json: str
    inputs: list[int | None]
    columns: list[LearnedColumn]

@final
class Bias:
    means: list[float]
    covariance: list[list[float]]
    is_rugged: bool

@final
class Freedom:
    share: float
    df: float

@final
class Diagnostics:
    iterations: int
    n_terms: int
    people: float
    max_imbalance: float
    ess: float
    max_weight: float
    min_weight: float
    n_negative: int
    negative_mass: float
    n_full_leverage: int
    freedom: Freedom | None

@final
class Culprit:
    term: list[Factor]
    target: float
    low: float
    high: float
    gap: float
    outside: float | None

@final
class Failure:
    link: int
    proven: bool
    alone: bool
    culprits: list[Culprit]

@final
class Heap:
    dose: float
    share: float
    share_at_new_dose: float

@final
class Overlap:
    worst: Culprit | None
    by_chance: bool
    among_like_rows: bool
    separation: float | None
    heap: Heap | None

@final
class Weighting:
    distance: float
    softness: float

@final
class Dependence:
    term: list[Factor]
    p_value: float

@final
class FollowUp:
    events: list[float]
    competing: list[float]
    censored: list[float]
    unfollowed: list[float]
    dependence: Dependence | None
    is_corrected: bool

@final
class Findings:
    diagnostics: list[Diagnostics | None]
    overlaps: list[Overlap]
    weightings: list[Weighting]
    failures: list[Failure]
    deviation: float
    bias: Bias | None
    corrections: list[float]
    lacks_correction: bool
    follow_up: FollowUp | None
    telling_gap: Dependence | None
    @staticmethod
    def from_json(json: str) -> Findings: ...
    def to_json(self) -> str: ...

@final
class Answer:
    model: str
    means: _Floats
    covariance: _Floats
    cluster_keys: NDArray[np.uint64]
    cluster_sums: _Floats
    stratum_sums: _Floats
    lyapunov_ratios: list[float]
    findings: Findings
    terms: list[Term]
    abandoned: list[list[Factor]]
    learner: Learner | None
    passes: int

@final
class Reassessment:
    covariance: _Floats
    diagnostics: list[Diagnostics | None]

@final
class Balance:
    link: int
    term: list[Factor]
    before: float
    after: float
    in_basis: bool

@final
class Sandwich:
    left: _Floats
    middle: _Floats
    links: list[int]
    sizes: list[int]

@final
class Sensitivity:
    residual_squares: list[float]
    weight_squares: list[float]
    covariance: _Floats

@final
class Shares:
    of_outcome: list[float]
    of_weights: list[float]

@final
class Legs:
    means: list[float]
    covariance: _Floats
    diagnostics: list[Diagnostics | None]

@final
class Moderation:
    centre: float
    deviation: float
    knots: list[float]
    coefficients: list[float]
    covariance: _Floats

@final
class Deviations:
    logarithms: list[float]
    covariance: _Floats

@final
class Quantiles:
    values: list[float]
    cuts: list[float]
    shares: list[float]
    covariance: _Floats
    corrections: list[float]
    sparsities: list[float]
    are_heaped: list[bool]
    nearby: _Floats

@final
class Imputations:
    donors: list[list[NDArray[np.uint32]]]
    sweeps: int
    unsettled: list[int]

@final
class Engine:
    def __new__(
        cls,
        rows: _Part | Callable[[bytes, bool], bytes],
        threads: int,
        progress: Callable[[int, int], None] | None,
    ) -> Engine: ...
    def fit(
        self, schema: str, request: str, earlier: str | None, selections: Sequence[Sequence[int]]
    ) -> list[Answer]: ...
    def basis(self, schema: str, request: str) -> str: ...
    def chances(self, schema: str, request: str) -> str | None: ...
    def reassess(self, model: str) -> Reassessment: ...
    def bootstrap(self, model: str, how: _Replicates) -> _Floats: ...
    def bootstrap_shares(self, model: str, how: _Replicates, cuts: Sequence[Sequence[float]]) -> _Floats: ...
    def bootstrap_deviations(self, model: str, how: _Replicates) -> _Floats: ...
    def deviations(self, model: str) -> Deviations: ...
    def quantiles(self, model: str, schema: str, levels: Sequence[float]) -> list[Quantiles]: ...
    def accelerations(self, model: str, gradients: _Floats) -> list[float]: ...
    def multipliers(self, model: str, method: str, seed: int, replicate: int) -> bytes: ...
    def record(self, model: str, record: Literal["weights", "influence", "shares"]) -> bytes: ...
    def balance(self, model: str) -> list[Balance]: ...
    def sandwich(self, model: str, means: Sequence[int]) -> Sandwich: ...
    def first_legs(
        self, model: str, means: Sequence[int], mediators: str, search: tuple[str, str] | None
    ) -> list[Legs | None]: ...
    def second_legs(self, model: str, sections: Sequence[int], changes: str, later: str) -> Legs: ...
    def moderation(self, model: str, column: int) -> Moderation: ...
    def sensitivity(self, model: str) -> Sensitivity: ...
    def benchmark(
        self,
        model: str,
        columns: Sequence[int],
        residual_squares: Sequence[float],
        weight_squares: Sequence[float],
    ) -> Shares: ...

@final
class Total:
    def __new__(cls) -> Total: ...
    def add(self, sums: bytes) -> None: ...
    def finish(self) -> bytes: ...

@final
class LearnedColumns:
    def __new__(cls, packed: Sequence[tuple[int, bytes]] = ...) -> LearnedColumns: ...
    def packed(self, known: Sequence[int]) -> list[tuple[int, bytes]]: ...

def learned_keys(request: bytes) -> tuple[list[int], list[int]]: ...
def run_pass(request: bytes, part: _Part, stride: int, threads: int) -> bytes: ...
def log_odds_request(chances: str) -> bytes: ...
def records(request: bytes, part: _Part, threads: int) -> _Floats: ...
def impute(
    table: object,
    curves: Sequence[tuple[str, Sequence[int | None]]],
    count: int,
    seed: int,
    threads: int,
    progress: Callable[[int, int], None] | None,
) -> Imputations: ...
def blind_spots(table: object) -> list[tuple[int, int, int]]: ...
def instruction_set() -> str: ...
def default_threads() -> int: ...
def sample_stride(rows: int) -> int: ...
def t_tail(t: float, df: float) -> float: ...
def t_critical(tail: float, df: float) -> float: ...
def f_tail(f: float, numerator: float, denominator: float) -> float: ...
