-- One row: a record, with its case and whether the study keeps that case.
with left_out as (
    select case_id from all_cases
    where not _kept
)

select
    r._record as record,
    r.source_number as source,
    r.case_id,
    c.case_id is null as kept
from case_records as r
left join left_out as c on r.case_id = c.case_id;
