-- One row: a proposed link between two labels, with the case that has the higher.
create or replace table leaks as
select
    if(a.group_key < b.group_key, p.b_case, p.a_case) as case_key,
    least(a.group_key, b.group_key) as low_group,
    greatest(a.group_key, b.group_key) as high_group
from proposals as p
inner join labels as a on p.a_case = a.case_key
inner join labels as b on p.b_case = b.case_key
where p.standing = 'proposed' and a.group_key != b.group_key;
