-- One row: two records of one case that no rule links to each other.
create table implied as
with large as (
    select * from linked_records
    where bit_count(case_sources) > 2
)

select
    a.source_number as a_source,
    b.source_number as b_source,
    a._record as a_record,
    b._record as b_record
from large as a
inner join large as b on a.case_id = b.case_id and a._record < b._record
anti join links as l on a._record = l.a_record and b._record = l.b_record and l.outcome = 'linked'
order by a._record, b._record;
