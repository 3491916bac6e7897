-- One row: the number of cases that hold two records of one source.
-- A case has the number of its lowest record, and each source has a range of numbers. So only
-- the other records of a case need counting, which spares most.
with starts as (
    select
        source_number,
        min(_record) as first_record
    from {{ table }}
    group by source_number
),

crowded as (
    select r.case_id
    from {{ table }} as r
    inner join starts as s on r.source_number = s.source_number
    where r._record != r.case_id
    group by r.case_id, r.source_number
    having count(*) > 1 or r.case_id >= min(s.first_record)
)

select count(distinct case_id) as cases from crowded;
