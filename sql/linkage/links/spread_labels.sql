-- One row: a case that has a lower label one link away, which it now takes.
create or replace table lower_labels as
select
    case_key,
    min(low_group) as group_key
from leaks
group by case_key;

update labels set group_key = lower_labels.group_key
from lower_labels
where labels.case_key = lower_labels.case_key;
