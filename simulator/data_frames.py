"""Tables for pandas, which is optional."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def data_frame(records: Iterable[Any]) -> "pandas.DataFrame":
    """A row for each dict or named tuple."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas, which is optional: pip install pandas") from None
    return pandas.DataFrame(list(records))
