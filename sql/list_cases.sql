-- One row: a record, with its case and whether the study keeps that case.
select
    r.case_id,
    r.source_number,
    r.record_id,
    r._row,
    c._kept as kept
from case_records as r
inner join all_cases as c on r.case_id = c.case_id
order by r.case_id, r.source_number;
