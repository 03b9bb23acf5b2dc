"""All the cases. To cover something new, add a line to the table of its package."""

from accelerators import (
    table_ageing,
    table_cox,
    table_field,
    table_fleet,
    table_flexible,
    table_inference,
    table_laws,
    table_markov,
    table_multistate,
    table_planning,
    table_regression,
    table_repairable,
    table_schemes,
    table_systems,
)

TABLES = (
    table_ageing,
    table_fleet,
    table_cox,
    table_field,
    table_flexible,
    table_inference,
    table_laws,
    table_markov,
    table_multistate,
    table_planning,
    table_regression,
    table_repairable,
    table_schemes,
    table_systems,
)
CASES = {name: case for table in TABLES for name, case in table.CASES.items()}
