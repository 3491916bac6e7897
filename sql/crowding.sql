-- One row: all the crowded blocks of one source.
select
    count(*) as blocks,
    cast(coalesce(sum(records), 0) as bigint) as records,
    coalesce(sum(records * (records - 1) / 2), 0) as pairs
from {{ table }};
