-- One row: a candidate pair, judged against the cases so far and against its rivals.
--   confirms  both records are in one case already
--   conflict  their cases hold records of the same source
--   tie       one of them fits another record of the same source just as well
--   proposed  none of these
create or replace table proposals as
with placed as (
    select
        c.*,
        coalesce(a.case_key, c.a_record) as a_case,
        coalesce(b.case_key, c.b_record) as b_case,
        coalesce(a.case_sources, 1 << cast(c.a_source as integer)) as a_sources,
        coalesce(b.case_sources, 1 << cast(c.b_source as integer)) as b_sources
    from candidates as c
    left join members as a on c.a_record = a._record
    left join members as b on c.b_record = b._record
),

a_tied as (
    select
        a_record,
        b_source
    from placed
    where (a_sources & b_sources) = 0
    group by a_record, b_source
    having count(*) > 1
),

b_tied as (
    select
        b_record,
        a_source
    from placed
    where (a_sources & b_sources) = 0
    group by b_record, a_source
    having count(*) > 1
)

select
    p.*,
    case
        when p.a_case = p.b_case then 'confirms'
        when (p.a_sources & p.b_sources) != 0 then 'conflict'
        when a.a_record is not null or b.b_record is not null then 'tie'
        else 'proposed'
    end as standing
from placed as p
left join a_tied as a on p.a_record = a.a_record and p.b_source = a.b_source
left join b_tied as b on p.b_record = b.b_record and p.a_source = b.a_source;
