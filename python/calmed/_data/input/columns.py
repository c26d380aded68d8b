"""One column of any frame, as numbers or as coded labels."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._errors import DataError, optional_module, quoted
from ..._spec.labels import as_label

Kind: TypeAlias = Literal["number", "date", "text", "category"]
_Coded: TypeAlias = tuple[NDArray[Any], Iterable[Any]]
"""Codes, of which -1 is missing, and the levels that they stand for."""

_NUMBER_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_PLAIN_EXTENSIONS = ("arrow.bool8", "arrow.json", "arrow.uuid")
"""The extension types of Arrow whose stored values are what they mean."""
_DAY = np.timedelta64(1, "D")

_HASH_BYTES = 64
"""Derived: a bound on what pandas's hash table takes for each value while it grows."""
_MOST_HASH_BYTES = 2**31
"""Derived: a longer column seldom has so many labels, and must not be refused for memory it never uses."""


def _factorize(values: Any) -> tuple[NDArray[Any], Any]:
    """Ask for the memory first, and leave it untouched. pandas crashes if its hash table cannot get it."""
    np.empty(min(_HASH_BYTES * len(values), _MOST_HASH_BYTES), np.uint8)
    return pd.factorize(values)


@dataclass(eq=False, slots=True)
class Column:
    """Numbers, or codes into `levels`. Dates and durations are numbers of days."""

    kind: Kind
    values: NDArray[Any]
    levels: tuple[Hashable, ...] = ()
    absent: NDArray[np.bool_] | None = None
    """Rows that are missing, besides those that hold NaN."""
    exact: Callable[[], _Coded] | None = None
    """Gives the values as they were, if turning them into numbers may have changed them."""

    @property
    def is_labelled(self) -> bool:
        """Whether the values are codes."""
        return self.kind in ("text", "category")

    def missing(self) -> NDArray[np.bool_] | None:
        """Mark the missing rows, if there are any."""
        mask = self.absent
        if self.values.dtype.kind == "f":
            mask = np.isnan(self.values) if mask is None else mask | np.isnan(self.values)
        return mask if mask is not None and mask.any() else None

    def labelled(self) -> Column:
        """Take each distinct value for a level."""
        if self.is_labelled:
            return self
        if self.exact is not None:
            return _coded("category", *self.exact(), self.absent)
        values = self.values
        if values.dtype.kind == "b":
            return Column("category", values.view(np.int8), (False, True), self.absent)
        ones = values == 1
        if np.count_nonzero(values) == np.count_nonzero(ones):
            return Column("category", ones.view(np.int8), (0, 1), self.absent)
        codes, levels = _factorize(values)
        return _coded("category", codes, levels.tolist() if values.itemsize == 8 else levels, self.absent)


def _is_blank(level: object) -> bool:
    # Stata, SPSS and many CSV readers give blank text for a missing value.
    if isinstance(level, str):
        return not level.strip()
    return level is None or level != level or type(level).__name__ == "StataMissingValue"


def _coded(
    kind: Kind, codes: NDArray[Any], found: Iterable[Any], absent: NDArray[np.bool_] | None = None
) -> Column:
    """Make a labelled column from codes, of which -1 is missing."""
    levels = tuple(map(as_label, found))
    blank = list(map(_is_blank, levels))
    missing = np.array([*blank, True])[codes] if any(blank) else codes < 0
    if absent is not None:
        missing |= absent
    codes = codes.astype(code_type(len(levels)))
    if not missing.any():
        return Column(kind, codes, levels or ("",))
    codes[missing] = 0
    return Column(
        kind,
        codes,
        tuple("" if gap else level for level, gap in zip(levels, blank, strict=True)) or ("",),
        missing,
    )


def code_type(levels: int) -> type[np.signedinteger[Any]]:
    """Choose the smallest type that holds the codes."""
    return np.int8 if levels < 2**7 else np.int16 if levels < 2**15 else np.int32


def from_numpy(name: Hashable, values: NDArray[Any]) -> Column:
    """Read a NumPy array."""
    if values.ndim != 1:
        raise DataError(
            f"Column {quoted(name)} has the shape {values.shape}. Give one value for each row.",
            "column_type",
            [name],
        )
    if isinstance(values, np.ma.MaskedArray):
        plain = from_numpy(name, values.data)
        mask = np.ma.getmaskarray(values)
        return replace(plain, absent=mask if plain.absent is None else mask | plain.absent)
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    match values.dtype.kind:
        case "b" | "i" | "u" | "f":
            return Column("number", values)
        case "M":
            return Column("date", (values - np.datetime64(0, "D")) / _DAY, exact=partial(_distinct, values))
        case "m":
            return Column("number", values / _DAY, exact=partial(_distinct, values))
        case "O" | "U" | "S" | "T":
            return _from_objects(name, values.astype(object, copy=False))
    raise _unsupported(name, values.dtype)


def _distinct(values: NDArray[Any]) -> _Coded:
    levels, codes = np.unique(values, return_inverse=True)
    return codes, levels


def _unsupported(name: Hashable, dtype: object) -> DataError:
    return DataError(
        f"Column {quoted(name)} holds {dtype} values. Convert it to real numbers, dates or labels.",
        "column_type",
        [name],
    )


def _factorize_with_statas_gaps(name: Hashable, values: NDArray[Any]) -> tuple[NDArray[Any], Any]:
    """Stata's missing values, like lists, cannot be hashed."""
    is_gap = np.array([type(value).__name__ == "StataMissingValue" for value in values])
    try:
        return _factorize(np.where(is_gap, np.array(None), values))
    except TypeError:
        raise _unsupported(name, "list or dict") from None


def _from_objects(name: Hashable, values: NDArray[Any]) -> Column:
    try:
        codes, found = _factorize(values)
    except TypeError:
        codes, found = _factorize_with_statas_gaps(name, values)
    inferred = pd.api.types.infer_dtype(found)
    if inferred in ("string", "mixed", "mixed-integer", "interval", "time", "bytes"):
        levels = [
            level.decode(errors="backslashreplace") if isinstance(level, bytes) else level for level in found
        ]
        return _coded("text", codes, levels)
    try:
        if inferred in _NUMBER_OBJECTS:
            is_small = inferred == "integer" and max(map(abs, found)) < 2**63
            distinct = Column("number", found.astype(np.int64 if is_small else np.float64))
        elif inferred in ("date", "datetime", "datetime64"):
            distinct = from_pandas(name, pd.Series(pd.to_datetime(found, utc=True)))
        elif inferred == "period":
            distinct = from_pandas(name, pd.Series([period.start_time for period in found]))
        elif inferred in ("timedelta", "timedelta64"):
            distinct = from_pandas(name, pd.Series(pd.to_timedelta(found)))
        else:
            raise _unsupported(name, inferred)
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        raise _unsupported(name, "out-of-range") from None
    exact = None if distinct.values.dtype.kind == "i" else lambda: (codes, found)
    return Column(distinct.kind, np.append(distinct.values, 0)[codes], absent=codes < 0, exact=exact)


def _listed(levels: pd.Index[Any]) -> Iterable[Any]:
    """List levels, without widening a float32."""
    is_single = getattr(levels.dtype, "numpy_dtype", levels.dtype) == np.float32
    return levels.to_numpy(np.float32) if is_single else levels.tolist()


def from_pandas(name: Hashable, series: pd.Series[Any]) -> Column:
    """Read a pandas Series."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return from_numpy(name, np.asarray(series.values))
    if isinstance(dtype, pd.CategoricalDtype):
        return _coded("category", series.cat.codes.to_numpy(), _listed(dtype.categories))
    if isinstance(dtype, pd.ArrowDtype):
        return from_arrow(name, optional_module("pyarrow", "parquet").array(series))
    if isinstance(dtype, pd.StringDtype):
        codes, levels = _factorize(series)
        return _coded("text", codes, levels.tolist())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return replace(from_pandas(name, series.dt.tz_convert(None)), exact=series.factorize)
    if isinstance(dtype, pd.PeriodDtype):
        return replace(from_pandas(name, series.dt.start_time), exact=series.factorize)
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return Column(
            "number", series.to_numpy(dtype.numpy_dtype, na_value=False), absent=series.isna().to_numpy()
        )
    return from_numpy(name, np.asarray(series))


def _encoded(array: Any) -> _Coded:
    pa = optional_module("pyarrow", "parquet")
    if pa.types.is_decimal(array.type) and array.type.bit_width < 128:
        array = array.cast(pa.decimal128(array.type.precision, array.type.scale))
    coded = array.dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pylist()


def _from_intervals(name: Hashable, array: Any) -> Column:
    """Read SQL's intervals as durations, unless they count months, which have no one length."""
    values = array.to_pylist()
    if any(one and one.months for one in values):
        raise _unsupported(name, "calendar month")
    nanoseconds = [None if one is None else one.days * 86_400 * 10**9 + one.nanoseconds for one in values]
    microseconds = [None if one is None else one // 1000 for one in nanoseconds]
    return from_numpy(name, np.array(microseconds, "m8[us]"))


def from_arrow(name: Hashable, array: Any) -> Column:
    """Read an Arrow array, chunked or not."""
    pa = optional_module("pyarrow", "parquet")
    try:
        return _from_arrow(name, array, pa)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError, OverflowError) as error:
        raise _unsupported(name, array.type) from error


def _share_a_dictionary(chunks: list[Any]) -> bool:
    first = chunks[0].dictionary if chunks else None
    return all(not chunk.dictionary.null_count and chunk.dictionary.equals(first) for chunk in chunks[1:])


def _from_arrow(name: Hashable, array: Any, pa: Any) -> Column:
    if isinstance(array, pa.ChunkedArray):
        if pa.types.is_dictionary(array.type) and not _share_a_dictionary(array.chunks):
            # Arrow cannot join dictionaries that hold a null, or that together outgrow their indices.
            values = pa.chunked_array([chunk.dictionary_decode() for chunk in array.chunks])
            return replace(from_arrow(name, values).labelled(), kind="category")
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    if isinstance(array.type, pa.BaseExtensionType):
        if array.type.extension_name.startswith("pandas."):
            return from_pandas(name, pd.Series(array.type.to_pandas_dtype().__from_arrow__(array)))
        if array.type.extension_name not in _PLAIN_EXTENSIONS:
            raise _unsupported(name, array.type.extension_name)
        array = array.storage
    if pa.types.is_run_end_encoded(array.type):
        array = optional_module("pyarrow.compute", "parquet").run_end_decode(array)
    if pa.types.is_interval(array.type):
        return _from_intervals(name, array)
    if pa.types.is_nested(array.type):
        raise _unsupported(name, array.type)
    kind = array.type
    types = pa.types
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _coded(
            "text", *_encoded(array.cast(pa.large_string()) if types.is_string_view(kind) else array)
        )
    if types.is_dictionary(kind):
        # A dictionary may repeat a value, or hold a null.
        values = from_arrow(name, array.dictionary).labelled()
        distinct = values.values if values.absent is None else np.where(values.absent, -1, values.values)
        codes = np.append(distinct, -1)[array.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
        return _coded("category", codes, values.levels)
    if types.is_time(kind):
        try:
            array.validate(full=True)
        except pa.ArrowInvalid:
            # A time of day that runs past midnight is a duration.
            array = array.cast(pa.time64("ns")).view(pa.duration("ns"))
    if types.is_null(kind):
        array = array.cast(pa.float64())
    if types.is_decimal(kind) or types.is_date(kind) or types.is_timestamp(kind):
        numbers = array.cast(pa.float64()) if types.is_decimal(kind) else array
        return replace(
            from_numpy(name, numbers.to_numpy(zero_copy_only=False)), exact=partial(_encoded, array)
        )
    if array.null_count and (types.is_integer(kind) or types.is_boolean(kind)):
        filled = array.fill_null(False if types.is_boolean(kind) else 0).to_numpy(zero_copy_only=False)
        return Column("number", filled, absent=array.is_null().to_numpy(zero_copy_only=False))
    return from_numpy(name, array.to_numpy(zero_copy_only=False))


def _ranked(series: nw.Series[Any]) -> _Coded:
    codes = series.rank("dense").cast(nw.Int64).fill_null(0).to_numpy() - 1
    return codes, series.drop_nulls().unique().sort().to_list()


def from_narwhals(name: Hashable, series: nw.Series[Any]) -> Column:
    """Read a Series of Polars, or of another library that narwhals knows."""
    dtype = series.dtype
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        text = series.cast(nw.String).fill_null("")
        # Only an Enum has an order of its own.
        levels = [*dtype.categories, ""] if isinstance(dtype, nw.Enum) else text.unique().sort().to_list()
        levels = list(dict.fromkeys(levels))
        codes = text.replace_strict(levels, list(range(len(levels))), return_dtype=nw.Int32)
        return _coded("text" if dtype == nw.String else "category", codes.to_numpy(), levels)
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128, nw.Datetime):
        numbers = series if dtype == nw.Datetime else series.cast(nw.Float64)
        return replace(from_numpy(name, numbers.to_numpy()), exact=partial(_ranked, series))
    if series.null_count() and (dtype.is_integer() or dtype == nw.Boolean):
        filled = series.fill_null(False if dtype == nw.Boolean else 0)
        return Column("number", filled.to_numpy(), absent=series.is_null().to_numpy())
    if dtype.is_nested() or dtype == nw.Unknown:
        raise _unsupported(name, dtype)
    return from_numpy(name, series.to_numpy())
