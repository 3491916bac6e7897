-- One row: a case that a proposal touches, labelled by the lowest case one link away or less.
create or replace table labels as
with neighbours as (
    select
        a_case as case_key,
        a_sources as case_sources,
        b_case as neighbour
    from proposals
    where standing = 'proposed'
    union all
    select
        b_case as case_key,
        b_sources as case_sources,
        a_case as neighbour
    from proposals
    where standing = 'proposed'
)

select
    case_key,
    min(case_sources) as case_sources,
    least(case_key, min(neighbour)) as group_key
from neighbours
group by case_key;
