"""What the packages above `data` may use, beside its public names. None of it is promised to users."""

# For building and checking other kinds of data.
from jaxrel.data._causes import never_seen
from jaxrel.data._checks import MOST_CAUSES, columns_of, numeric_column, refuse_bad_rows
from jaxrel.data._labels import label_codes, numbered, ranks, refuse_missing
from jaxrel.data._observations import is_data, rows_of
from jaxrel.data._sample import Column, check_sample, optional_columns, retimed

# A mark on data whose counts are not differentiated, which spares the terms of empty rows.
from jaxrel.data._sample import counts_are_held, with_counts_held

# For writing other schemes, and their expected information.
from jaxrel.data._schemes._base import design_value, size
from jaxrel.data._schemes._information import check_law, irregular_parameters, slopes
from jaxrel.data._schemes._ordered import Ordered, stage_densities
from jaxrel.data._schemes._ranked import observed_times
from jaxrel.data._schemes._timed import censor
