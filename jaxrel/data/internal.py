"""What the packages above `data` may use, beside its public names. None of it is promised to users."""

from jaxrel.data._checks import MOST_CAUSES, columns_of, numeric_column, refuse_bad_rows
from jaxrel.data._observations import is_data
from jaxrel.data._sample import (
    Column,
    check_sample,
    counts_are_held,
    optional_columns,
    retimed,
    row_kinds,
    with_counts_held,
)
from jaxrel.data._schemes._base import design_value, size
from jaxrel.data._schemes._information import check_law, irregular_parameters, slopes
from jaxrel.data._schemes._ordered import Ordered
from jaxrel.data._schemes._stages import stage_densities
from jaxrel.data._schemes._timed import censor
