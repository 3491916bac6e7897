-- One row: a case, with one more column, from an expression in the study file.
create or replace view {{ view }} as
select
    *,
    ( -- as DuckDB computes it
        {{ expression }}
    ) as {{ name }}
from {{ table }};
