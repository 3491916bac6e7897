-- One row: as before, with the lowest label from one link further away.
create or replace table labels as
with lower_labels as (
    select
        case_key,
        min(low_group) as group_key
    from leaks
    group by case_key
)

select
    l.case_key,
    l.case_sources,
    coalesce(n.group_key, l.group_key) as group_key
from labels as l
left join lower_labels as n on l.case_key = n.case_key;
