-- One row: the number of cases that hold two records of one source.
select count(*) as cases
from (
    select case_id from {{ table }}
    group by case_id
    having count(*) > bit_count(bit_or(1 << cast(source_number as integer)))
);
